import { useMemo, useState } from 'preact/hooks'
import { type Catalog, loadCatalog } from '../data/api.js'
import { type Answer, useAnswer } from './use-answer.js'

/** The tables and reports of one login. A reload keeps the last list until the next has come. */
export function useCatalog(login: number): Answer<Catalog> & { reload(): void } {
  const [reloads, setReloads] = useState(0)
  const { value, error } = useAnswer(loadCatalog, `${login} ${reloads}`)
  const last = useMemo((): Answer<Catalog> => ({}), [login])
  last.value = value ?? last.value
  return { value: last.value, error, reload: () => setReloads((count) => count + 1) }
}
