import zlib from 'node:zlib'

/** The content codings that this Node has, with its decoders. test/system/ tries them on Node 24. */
export const CODINGS = {
  gzip: { unpack: zlib.gunzipSync, unpacking: zlib.createGunzip },
  br: { unpack: zlib.brotliDecompressSync, unpacking: zlib.createBrotliDecompress },
  ...(zlib.createZstdDecompress && {
    zstd: { unpack: zlib.zstdDecompressSync, unpacking: zlib.createZstdDecompress },
  }),
}
