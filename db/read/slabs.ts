import { SPARE_LARGE_SLABS_IN_A_CROWD, SPARE_SLABS } from '../../core/budgets.js'
import { viewOf } from '../../core/bytes/cell-writer.js'
import { isCrowded } from './page-sizer.js'

/** A buffer that encoded rows wait in. */
export interface Slab {
  bytes: Buffer
  view: DataView
}

export const SLAB_BYTES = 128 * 1024
/**
 * Every stream has a slab or two that are partly empty, which adds up where there are very many.
 */
const SMALL_SLAB_SIZES = [16 * 1024, 32 * 1024]

/** By size. */
const spares = new Map<number, Slab[]>([...SMALL_SLAB_SIZES, SLAB_BYTES].map((size) => [size, []]))

export function newSlab(size: number): Slab {
  const bytes = Buffer.allocUnsafeSlow(size)
  return { bytes, view: viewOf(bytes) }
}

export const NO_SLAB = newSlab(0)

/** A used slab of this size if there is one, and otherwise a new one. */
export function takeSlab(size: number): Slab {
  return spares.get(size)?.pop() ?? newSlab(size)
}

/** The size of slab for rows that need this much room each. */
export function slabSizeFor(rowBytes: number): number {
  if (!isCrowded()) return SLAB_BYTES
  return SMALL_SLAB_SIZES.find((size) => rowBytes <= size / 2) ?? SLAB_BYTES
}

export function recycle(slab: Slab | undefined): void {
  // A crowd takes small slabs, so the large ones would lie idle just when memory is short.
  if (isCrowded()) spares.get(SLAB_BYTES)?.splice(SPARE_LARGE_SLABS_IN_A_CROWD)
  const ofItsSize = slab && spares.get(slab.bytes.length)
  if (ofItsSize && ofItsSize.length < SPARE_SLABS) ofItsSize.push(slab)
}
