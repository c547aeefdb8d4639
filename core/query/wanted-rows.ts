import type { Query } from './parse-query.js'

export type CountMode = 'exact' | 'planned' | 'estimated'

/** All that a request says about the rows that it wants. */
export interface WantedRows {
  query: Query
  options: { after: unknown; snapshot: boolean; count: CountMode | undefined }
  /** Equal only for requests that ask the same of the same source, and so can share a plan. */
  id?: string
}
