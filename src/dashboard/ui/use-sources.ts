import { useMemo, useState } from 'preact/hooks'
import { loadSources } from '../data/api.js'
import type { Source } from '../model/source.js'
import { type Answer, useAnswer } from './use-answer.js'

/** The tables and reports of one login. A reload keeps the last list until the next has come. */
export function useSources(login: number): Answer<Source[]> & { reload(): void } {
  const [reloads, setReloads] = useState(0)
  const { value, error } = useAnswer(loadSources, `${login} ${reloads}`)
  const last = useMemo((): Answer<Source[]> => ({}), [login])
  last.value = value ?? last.value
  return { value: last.value, error, reload: () => setReloads((count) => count + 1) }
}
