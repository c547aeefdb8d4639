// Cuts a table's blocks into ranges. The sizes decide only how even the parts are: the ranges start
// at 0, touch, and have no end, so each row of a snapshot is in exactly one.

import type { BlockRange } from '../../core/query/blocks.js'

/**
 * At most `count` ranges, or none for a table too small to cut. `sizes` has the blocks of each
 * partition, and a range takes the same blocks from them all.
 */
export function blockRanges(sizes: readonly number[], count: number): BlockRange[] {
  const longest = sizes.reduce((most, size) => Math.max(most, size), 0)
  const blocksBefore = (cut: number): number =>
    sizes.reduce((sum, size) => sum + Math.min(size, cut), 0)
  const total = blocksBefore(longest)

  const cuts = new Set<number>()
  for (let part = 1; part < count; part++) {
    const cut = leastUpTo(longest, (block) => blocksBefore(block) >= (total * part) / count)
    if (cut < longest) cuts.add(cut)
  }
  if (cuts.size === 0) return []
  return [0, ...cuts].map((first, index, firsts) => {
    const next = firsts.at(index + 1)
    return next === undefined ? { first } : { first, last: next - 1 }
  })
}

/** The least number that is enough, given that `max` is. */
function leastUpTo(max: number, isEnough: (value: number) => boolean): number {
  let low = 0
  let high = max
  while (low < high) {
    const middle = Math.floor((low + high) / 2)
    if (isEnough(middle)) high = middle
    else low = middle + 1
  }
  return high
}
