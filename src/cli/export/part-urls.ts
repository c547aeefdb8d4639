import { readBatches } from '../../client/rows.js'
import type { ExportRun } from './export-run.js'

const TABLE_PATH = /\/tables\/[^/]+\/?$/

/** URLs whose rows, in sequence, are those of `url`. */
export async function partUrls(
  { client, request, parallel, note }: ExportRun,
  url: URL,
): Promise<string[]> {
  if (parallel === 1) return [url.href]
  const obstacle = whyNotInParts(url, new Headers(request.headers))
  if (obstacle) {
    note(`${obstacle}, so this is read as one.`)
    return [url.href]
  }
  const urls: string[] = []
  const batches = readBatches<string>(client, partsEndpoint(url), {
    ...request,
    format: 'json',
    query: { n: parallel },
  })
  for await (const paths of batches) {
    for (const path of paths) {
      // Only the query is taken from each: a proxy may have put a prefix before the path.
      const query = new URL(path, url).search || '?'
      urls.push(new URL(query, url).href)
    }
  }
  return urls
}

export function partsEndpoint(table: URL): URL {
  const url = new URL(table)
  url.pathname = url.pathname.replace(/\/?$/, '/parts')
  return url
}

export function whyNotInParts(
  { pathname, searchParams }: URL,
  headers: Headers,
): string | undefined {
  if (!TABLE_PATH.test(pathname)) return 'Only a table can be read in parts'
  if (searchParams.has('_link')) return 'A link cannot be read in parts'
  return headers.has('range') ? 'A range cannot be read in parts' : undefined
}
