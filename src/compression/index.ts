// Compresses a response with zstd, brotli or gzip, as its chunks come.

import { lazy } from '../../core/waiting/lazy.js'
import type { Compression } from '../plugin/features.js'
import { isByFetch } from '../plugin/response-stream.js'

const load = lazy(() => Promise.all([import('./choose-encoding.js'), import('./compress.js')]))

export const compression: Compression = {
  /** The option is @fastify/compress's, which declares its type. In `config` it needs none. */
  isAllowed(route) {
    const places = [route, route.config] as ({ compress?: unknown } | undefined)[]
    return places.every((place) => place?.compress !== false)
  },

  async encodingFor(request) {
    if (!request.headers['accept-encoding']) return undefined
    const [{ chooseEncoding }, { compress }] = await load()
    const chosen = chooseEncoding(request)
    if (!chosen) return undefined
    // A decoder that fails would make `fetch` drop the mark of failure.
    const spoils = !isByFetch(request)
    return { name: chosen.name, encode: (pieces) => compress(pieces, chosen.coding, { spoils }) }
  },
}
