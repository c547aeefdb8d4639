import { namesSnapshot, SNAPSHOT_PARAMETER } from '../../../core/query/pairs.js'
import { unlessAborted } from '../../../core/waiting/unless-aborted.js'
import { connectionLost, errorOfResponse } from '../../client/errors.js'
import { sendWithin } from '../../client/redirects.js'
import { Transport } from '../../client/transport.js'
import { UsageError } from '../command.js'
import type { ExportRun } from './export-run.js'

/** What comes before it is a proxy's prefix. */
const ROUTE = /\/(tables|reports)\/[^/]+\/?$/
const ANSWER_MS = 30_000
const FAREWELL_MS = 2000

/** Makes a snapshot on the server of the export's URL, and gives its id. */
export async function makeSnapshot({ url, client, request }: ExportRun): Promise<string> {
  const { url: endpoint, headers, backoff } = new Transport(client, snapshotsOf(url), request)
  const { fetch: send = fetch } = client
  for (;;) {
    const signal = AbortSignal.any([AbortSignal.timeout(ANSWER_MS), request.signal ?? []].flat())
    let error: unknown
    try {
      const response = await sendWithin(send, endpoint, { method: 'POST', headers, signal })
      const body = await unlessAborted(response.text(), signal)
      if (response.ok) return (JSON.parse(body) as { id: string }).id
      error = errorOfResponse(response.status, body, response.headers.get('retry-after'))
    } catch (cause) {
      error = connectionLost(cause)
    }
    await backoff.after(error)
  }
}

/** It never fails, since a snapshot that nobody ends expires. */
export async function endSnapshot(
  { url, request: { headers } }: ExportRun,
  id: string,
): Promise<void> {
  const signal = AbortSignal.timeout(FAREWELL_MS)
  await sendWithin(fetch, new URL(`${snapshotsOf(url)}/${encodeURIComponent(id)}`), {
    method: 'DELETE',
    headers: new Headers(headers),
    signal,
  })
    .then((response) => response.body?.cancel())
    .catch(() => {})
}

/** Calls `use` with the URL to read, which is in a snapshot if the export wants one. */
export async function withSnapshot<T>(run: ExportRun, use: (url: URL) => Promise<T>): Promise<T> {
  if (!run.makesSnapshot) return use(run.url)
  const id = await makeSnapshot(run)
  return use(inSnapshot(run.url, id)).finally(() => endSnapshot(run, id))
}

export function hasSnapshot({ searchParams }: URL): boolean {
  return [...searchParams].some(namesSnapshot)
}

/** A filter on a column named `_snapshot` stays. */
export function inSnapshot(url: URL, id: string | undefined): URL {
  const within = new URL(url)
  if (id === undefined) return within
  const others = [...url.searchParams].filter((pair) => !namesSnapshot(pair))
  within.search = String(new URLSearchParams([...others, [SNAPSHOT_PARAMETER, id]]))
  return within
}

function snapshotsOf({ origin, pathname }: URL): string {
  if (ROUTE.test(pathname)) return origin + pathname.replace(ROUTE, '/snapshots')
  throw new UsageError("--snapshot needs the URL of a table or a report on Rowstream's server.")
}
