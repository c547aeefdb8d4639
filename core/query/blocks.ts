// What must stay true: blocks are read only in a snapshot. Outside one, an update can move a row
// from a part that is yet to be read into one that has been, or the other way.

import { RowstreamError, shown } from '../errors.js'
import { isParameter, onlyValue, type QueryPairs, takeAnyOrder } from './pairs.js'

/** Blocks of a table's file, counted from 0. Without `last`, they go on to its end. */
export interface BlockRange {
  first: number
  last?: number
}

export const BLOCKS_PARAMETER = '_blocks'

const FIRST_AND_LAST = /^(?<first>\d+)-(?<last>\d*)$/
/** PostgreSQL's highest number for a block. */
const MAX_BLOCK = 2 ** 32 - 2
const HINT = 'GET /tables/NAME/parts?_order=any&_snapshot=ID gives URLs with it.'

/** Parts the blocks that are named, if any, from the other parameters. */
export function takeBlocks(
  pairs: QueryPairs,
  snapshotId: string | undefined,
): { blocks?: BlockRange; others: QueryPairs } {
  const named = pairs.filter(isParameter(BLOCKS_PARAMETER))
  const text = onlyValue(named, BLOCKS_PARAMETER)
  if (text === undefined) return { others: pairs }
  if (snapshotId === undefined || !takeAnyOrder(pairs).anyOrder) {
    throw new RowstreamError('BAD_QUERY', '_blocks needs both _snapshot and _order=any.', {
      hint: HINT,
    })
  }
  return { blocks: parseBlocks(text), others: pairs.filter((pair) => !named.includes(pair)) }
}

export function spellBlocks({ first, last }: BlockRange): string {
  return `${first}-${last ?? ''}`
}

function parseBlocks(text: string): BlockRange {
  const written = FIRST_AND_LAST.exec(text)?.groups ?? {}
  const first = Number(written.first)
  const last = written.last ? Number(written.last) : MAX_BLOCK
  if (first <= last && last <= MAX_BLOCK) return written.last ? { first, last } : { first }
  throw new RowstreamError(
    'BAD_QUERY',
    `_blocks must be a first and a last block, as in 0-99 or 100-, not ${shown(text)}.`,
    { hint: HINT },
  )
}
