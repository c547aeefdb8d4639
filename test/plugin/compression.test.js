import { createHash, randomBytes } from 'node:crypto'
import t from 'tap'
import { compress } from '../../dist/src/compression/compress.js'
import { chooseEncoding } from '../../dist/src/compression/choose-encoding.js'
import { CODINGS } from '../support/codings.js'
import { drain, follow, NDJSON } from '../support/http.js'
import { startApp } from '../support/server.js'
import { seeded } from '../support/seeded.js'
import { latch, settled, waitFor } from '../support/wait.js'

const WORDS = Array.from({ length: 97 }, (_, n) => createHash('md5').update(`${n}`).digest('hex'))
const rowOf = (seed, n) => `${n} of ${seed} ${WORDS[n % WORDS.length]} `.repeat(40)
const rowsOf = (seed, length) => Array.from({ length }, (_, n) => rowOf(seed, n))
const linesOf = (rows) => rows.map((row) => `"${row}"\n`).join('')

let produce
const { get, open } = await startApp((app) => {
  app.get('/', { stream: true }, () => produce())
  app.get('/rows/:seed', { stream: true }, ({ params }) => rowsOf(params.seed, 1000))
})

t.test("the caller's weights choose the coding, and zstd wins among equals", async (t) => {
  const hasZstd = 'zstd' in CODINGS
  produce = () => rowsOf(0, 10)
  for (const [accepted, expected] of Object.entries({
    'gzip, deflate, br, zstd': hasZstd ? 'zstd' : 'gzip',
    'gzip, ZSTD': hasZstd ? 'zstd' : 'gzip',
    zstd: hasZstd ? 'zstd' : undefined,
    'br, gzip, deflate': 'br',
    'gzip, deflate': 'gzip',
    'zstd;q=0.5, br;q=0.5, gzip': 'gzip',
    'zstd;q=0, br;q=0, *': 'gzip',
    '*': 'br',
    'gzip;q=0.5, identity': undefined,
    deflate: undefined,
  })) {
    const { headers } = await get('/', { 'accept-encoding': accepted })
    t.equal(headers['content-encoding'], expected, accepted)
  }
})

for (const [name, { unpack, unpacking }] of Object.entries(CODINGS)) {
  const accepting = { ...NDJSON, 'accept-encoding': name }

  t.test(`more fast streams than can read ahead each get their own bytes (${name})`, async (t) => {
    // Twice as many as there are batches, and as many as get zstd at once.
    const seeds = Array.from({ length: 16 }, (_, seed) => seed)
    const responses = await Promise.all(seeds.map((seed) => open(`/rows/${seed}`, accepting)))
    for (const [seed, { bytes }] of (await Promise.all(responses.map(drain))).entries()) {
      t.ok(unpack(bytes).toString() === linesOf(rowsOf(seed, 1000)), `stream ${seed}`)
    }
  })

  t.test(`pieces of any size may be overwritten once the next is pulled (${name})`, async (t) => {
    const { coding } = chooseEncoding({ headers: accepting })
    const { below: random } = seeded(1)
    // Noise grows when it is compressed, and so may not fit where it came from.
    const mixed = Buffer.concat([randomBytes(2_000_000), Buffer.from(linesOf(rowsOf(1, 2000)))])
    for (const whole of [mixed, Buffer.alloc(0)]) {
      const reused = Buffer.alloc(2 ** 20)
      const pieces = async function* () {
        for (let at = 0; at < whole.length;) {
          const size = [0, 1, 5000, 100_000, 2 ** 18, 2 ** 20][random(6)]
          const copied = whole.copy(reused, 0, at, at + size)
          yield reused.subarray(0, copied)
          reused.fill(0)
          at += copied
        }
      }
      const outputs = []
      for await (const output of compress(pieces(), coding, { spoils: true })) {
        outputs.push(Buffer.from(output))
      }
      t.ok(unpack(Buffer.concat(outputs)).equals(whole), `${whole.length} bytes`)
    }
  })

  t.test(`all of a burst arrives while the producer then waits (${name})`, async (t) => {
    const gate = latch()
    const rows = rowsOf(2, 1500)
    const expected = linesOf(rows)
    produce = async function* () {
      yield* rows
      await gate
    }
    const seen = follow((await open('/', accepting)).pipe(unpacking()))
    await waitFor(() => seen.text.length >= expected.length)
    t.ok(seen.text === expected)
    gate.open()
    await waitFor(() => seen.closed)
  })

  t.test(`a failure comes after every row, and does not decode as whole (${name})`, async (t) => {
    const rows = rowsOf(3, 1500)
    produce = async function* () {
      yield* rows
      throw new Error('broken')
    }
    const { bytes, complete } = await get('/', accepting)
    t.notOk(complete)
    t.throws(() => unpack(bytes), /unexpected end|corruption/)
    const decoder = unpacking()
    const seen = follow(decoder)
    // Apart from zstd's invalid block, which makes a decoder drop what it has not handed over.
    decoder.write(name === 'zstd' ? bytes.subarray(0, -3) : bytes)
    await waitFor(() => seen.text.includes('!rowstream-error'))
    t.ok(seen.text.startsWith(`${linesOf(rows)}!rowstream-error`))
  })

  t.test(`a reader who stalls stops the producer, and leaving ends it (${name})`, async (t) => {
    let made = 0
    const ended = latch()
    produce = async function* () {
      try {
        for (; made < 1000; made++) yield randomBytes(60_000).toString('base64')
      } finally {
        ended.open()
      }
    }
    const response = await open('/', accepting)
    t.ok((await settled(() => made)) < 1000)
    response.destroy()
    await ended
    const { bytes } = await get('/rows/4', accepting)
    t.ok(unpack(bytes).toString() === linesOf(rowsOf(4, 1000)), 'the next stream is unharmed')
  })
}
