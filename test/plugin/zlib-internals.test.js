// src/compression/ relies on these habits of Node's zlib, which Node does not document.
import { randomBytes } from 'node:crypto'
import { MessageChannel } from 'node:worker_threads'
import zlib from 'node:zlib'
import t from 'tap'

const { constants } = zlib
const chunkSize = 64 * 1024
const STREAMS = {
  deflate: () => zlib.createDeflateRaw({ flush: constants.Z_SYNC_FLUSH, chunkSize, level: 1 }),
  brotli: () =>
    zlib.createBrotliCompress({
      flush: constants.BROTLI_OPERATION_FLUSH,
      chunkSize,
      params: { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_LGWIN]: 18 },
    }),
  ...(zlib.createZstdCompress && {
    zstd: () => zlib.createZstdCompress({ flush: constants.ZSTD_e_flush, chunkSize }),
  }),
}

/** For each piece, the chunks that the stream has given when its write is done. */
async function outputs(stream, pieces) {
  const all = []
  stream.on('data', (chunk) => all.at(-1).push(chunk))
  for (const piece of pieces) {
    all.push([])
    await new Promise((resolve) => stream.write(piece, resolve))
    while (stream.read() !== null);
  }
  stream.destroy()
  return all
}

const noise = () => Array.from({ length: 12 }, () => randomBytes(25_000))

for (const [name, create] of Object.entries(STREAMS)) {
  t.test(`a stream fills memory of its own, and never returns to it (${name})`, async (t) => {
    const [ours, theirs] = await Promise.all([0, 1].map(() => outputs(create(), noise())))
    const memory = ours.flat().map(({ buffer }) => buffer)
    const visits = memory.filter((buffer, at) => buffer !== memory[at - 1])
    t.ok(visits.length > 2)
    t.equal(new Set(visits).size, visits.length)
    t.notOk(theirs.flat().some(({ buffer }) => visits.includes(buffer)))

    const { port1: closed } = new MessageChannel()
    closed.close()
    closed.postMessage(undefined, [visits[0]])
    t.equal(visits[0].byteLength, 0, 'a closed port takes it away')
  })
}

t.test("at quality 1, brotli's blocks mean the same wherever they stand", async (t) => {
  // Words of the built-in dictionary, and then the same again, which invites a look back.
  const text = Buffer.from(
    'The information about international development is available. '.repeat(9),
  )
  const written = await outputs(STREAMS.brotli(), [Buffer.alloc(0), text, text])
  const [header, first, second] = written.map((chunks) => Buffer.concat(chunks))
  t.ok(header.length > 0, 'an empty write gives the header alone')
  const body = Buffer.concat([header, second, first, first, Buffer.of(3)])
  t.equal(zlib.brotliDecompressSync(body).toString(), text.toString().repeat(3))
})
