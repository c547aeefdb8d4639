import { parseRecords } from '../../client/numbers.js'
import { readRecords } from '../../client/read-records.js'
import { type Bookmark, resuming } from '../../client/resume.js'
import { type RequestOptions, Transport } from '../../client/transport.js'
import { keyValues } from '../../formats/json/reader.js'
import type { Row } from '../model/source.js'
import { clientOptions } from './api.js'
import { parseRows } from './parse-rows.js'

export interface Batch {
  rows: Row[]
  /** The `_after` that continues after one of the rows, if the result has a key. */
  positionOf: (index: number) => string | undefined
}

/** As the client's `batches()`, but with what only the rows' text can tell. */
export function readBatches(
  url: URL,
  { keepsDigits, ...options }: RequestOptions & { keepsDigits: boolean },
): AsyncGenerator<Batch> {
  const headers = { accept: 'application/x-ndjson' }
  const transport = new Transport(clientOptions, url, {
    retry: { attempts: 3 },
    ...options,
    headers,
  })
  const bookmark: Bookmark = { rows: 0 }
  return resuming(transport, bookmark, async function* (connection) {
    for await (const texts of readRecords(connection)) {
      if (texts.length === 0) continue
      const rows = keepsDigits ? parseRows(texts) : (parseRecords(texts, {}) as Row[])
      const positionOf = (index: number): string | undefined =>
        bookmark.key && keyValues(texts[index], bookmark.key)
      bookmark.rows += rows.length
      bookmark.after = positionOf(rows.length - 1)
      yield { rows, positionOf }
    }
  })
}

/** All rows of a small result. */
export async function readRows<T = Row>(url: URL, signal: AbortSignal): Promise<T[]> {
  const all: Row[] = []
  for await (const { rows } of readBatches(url, { signal, keepsDigits: true })) all.push(...rows)
  return all as T[]
}
