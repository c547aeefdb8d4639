import type { VNode } from 'preact'
import { useEffect, useLayoutEffect, useMemo, useState } from 'preact/hooks'
import type { StreamError } from '../../client/index.js'
import { type Catalog, describeError } from '../data/api.js'
import { bucketOption } from '../model/buckets.js'
import { questionOf } from '../model/question.js'
import { hashOf, plainView, viewOf, withParameters } from '../view.js'
import { Explorer } from './explorer.js'
import { KeyDialog } from './key-dialog.js'
import { OnError } from './on-error.js'
import { chosenZone } from './query/zone-picker.js'
import { Sidebar } from './sidebar.js'
import { useAddress } from './use-address.js'
import type { Answer } from './use-answer.js'
import { useCatalog } from './use-catalog.js'

const UNKNOWN_ZONE = /\btime zone "/
const NO_ZONES = /\btime zone, so/

export function App(): VNode {
  const { hash, isTyping, go } = useAddress()
  const [logins, setLogins] = useState(0)
  const [keyReason, setKeyReason] = useState<string | undefined>(undefined)
  /** By path, the last time zone that the server refused there, and its reason. */
  const [refusals, setRefusals] = useState<Record<string, string>>({})
  const catalog = useCatalog(logins)

  // A URL that says nothing but a table's name is in the chosen zone. Any other without `_tz` is in
  // the server's or else in UTC, as its request is.
  const serverZone = catalog.value?.serverZone
  const given = useMemo(() => viewOf(hash), [hash])
  const refusal = given.query.has('_tz') ? undefined : refusals[given.path]
  const view = useMemo(() => {
    if (!hash.includes('?') && !refusal) return plainView(given.path, chosenZone.get())
    if (!serverZone || given.query.has('_tz') || (refusal && !UNKNOWN_ZONE.test(refusal))) {
      return given
    }
    return withParameters(given, { _tz: serverZone })
  }, [given, refusal, serverZone])
  const source = catalog.value?.sources.find(({ path }) => path === view.path)
  const question = useMemo(() => source && questionOf(source, view), [source, view])

  // A zone that one report refuses is still the one for the others.
  const zone = view.query.get('_tz') ?? (!source || refusal ? chosenZone.get() : 'UTC')
  useLayoutEffect(() => source && chosenZone.set(zone), [source, zone])

  useLayoutEffect(() => {
    document.title = source ? `${source.name} · Rowstream` : 'Rowstream'
    if (!question) return
    // What the page has chosen by itself goes into the URL, which then stands for the same rows.
    const hasFilled = bucketOption(question.view, '_fill') !== bucketOption(view, '_fill')
    if (hasFilled) go(question.view, { replace: true })
    else if (!hash.includes('?') && !refusal && hashOf(view) !== hash) go(view, { replace: true })
  }, [source, view])

  // A link that is followed goes away with the focus, which would fall back to the page's start.
  useLayoutEffect(() => {
    if (document.activeElement !== document.body) return
    document.querySelector('h1')?.focus({ preventScroll: true })
  }, [hash])

  const onError = (error: Error): void => {
    const { status, code, message } = error as StreamError
    if (status === 401) setKeyReason(message)
    // There are too many buckets to fill. The chart then leaves gaps for the empty ones.
    if (
      code === 'BAD_QUERY' &&
      message.startsWith('_fill') &&
      bucketOption(view, '_fill') === 'true'
    ) {
      go(withParameters(view, { _fill: 'false' }), { replace: true })
    }
    if (code === 'UNKNOWN_COLUMN') catalog.reload()
    if (
      status === 400 &&
      view.query.has('_tz') &&
      (UNKNOWN_ZONE.test(message) || NO_ZONES.test(message))
    ) {
      if (UNKNOWN_ZONE.test(message)) chosenZone.set(serverZone ?? 'UTC')
      setRefusals({ ...refusals, [view.path]: message })
      go(withParameters(view, { _tz: null }), { replace: true })
    }
  }
  useEffect(() => catalog.error && onError(catalog.error), [catalog.error])

  return (
    <OnError.Provider value={onError}>
      <Sidebar
        sources={catalog.value?.sources ?? []}
        current={source}
        zone={zone}
        onKey={() => setKeyReason('')}
      />
      <main>
        {question ? (
          <Explorer
            key={view.path}
            question={question}
            go={go}
            isTyping={isTyping}
            reloadSources={catalog.reload}
            zoneRefusal={refusal}
          />
        ) : (
          <p id="placeholder" role="status">
            {whyNoSource(catalog, view.path)}
          </p>
        )}
      </main>
      {keyReason !== undefined && (
        <KeyDialog
          reason={keyReason}
          onChange={() => setLogins(logins + 1)}
          onClose={() => setKeyReason(undefined)}
        />
      )}
    </OnError.Provider>
  )
}

function whyNoSource({ value, error }: Answer<Catalog>, path: string): string {
  if (error) return describeError(error)
  if (!value) return 'Loading the tables and reports…'
  if (value.sources.length === 0) return 'There are no tables or reports that you may read.'
  if (path) return 'This link names no table or report that you may read.'
  return 'Choose a table or report, to look through its rows or to summarize them.'
}
