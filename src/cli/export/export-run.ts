import type { ClientOptions, RequestOptions } from '../../client/transport.js'
import type { Amount } from '../progress.js'

/** What to download, where to put it, and how to tell the user about it. */
export interface ExportRun {
  url: URL
  /** `-` is standard output. */
  file: string
  gzip: boolean
  parallel: number
  /** Whether `url` has `_order=any`, so that a part is of use only when it is whole. */
  anyOrder: boolean
  /** Whether to make a snapshot, and read in that. */
  makesSnapshot: boolean
  client: ClientOptions
  request: RequestOptions
  /** Starts the progress bar. */
  watch(unit: string, measure: () => Amount): void
  note(text: string): void
}
