import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import t from 'tap'
import { createClient, ExactNumber, StreamError } from '../../dist/src/client/index.js'
import { createDatabase } from '../support/database.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { startApp, startServer } from '../support/server.js'
import { collect, waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table items as select n as id, timestamptz '2025-01-01Z' + n % 7 * interval '1 microsecond' as at, repeat('😀é"\n', n % 9) as body from generate_series(1, 1500) n;
  alter table items add primary key (id);
  create table exact (id bigint primary key, amount numeric);
  insert into exact select 9007199254740992 + n, 0.12345678901234567890123 from generate_series(1, 500) n;
  create view keyless as table items;
  create view failing as select n, 1 / (n - 9000) from generate_series(1, 9999) n;
  create view sleepy as select n, repeat('x', 20000), pg_sleep(case when n = 3 then 60 else 0 end)::text from generate_series(1, 3) n`)
const server = await startServer(database)
const FORMATS = ['ndjson', 'jsonl', 'json-seq', 'json', 'sse']
const retry = { minDelayMs: 1, maxDelayMs: 5, attempts: 50 }
const client = createClient({ baseUrl: server.origin, retry })
const PLAIN = { 'accept-encoding': 'identity' }
const expected = async (sql) => (await database.oracle(sql)).map((json) => JSON.parse(json))

/** A client whose connections are cut or stalled at random bytes, every other time inside a character. */
async function unlucky(seed, within = 20_000) {
  const { below } = seeded(seed)
  const proxy = await startProxy(server.origin, () => {
    const [cutAt, inCharacter] = [below(within), below(2) === 0]
    const pass = (bytes, offset) =>
      cutAt - offset >= bytes.length || !inCharacter
        ? cutAt - offset
        : bytes.indexOf(0xf0, Math.max(0, cutAt - offset)) + 2
    return { pass, stall: cutAt > 600 && below(8) === 0 }
  })
  return Object.assign(
    createClient({ baseUrl: proxy.url, retry: { ...retry, stallMs: 150, firstByteMs: 1000 } }),
    { proxy },
  )
}

for (const [seed, format] of FORMATS.entries()) {
  t.test(`through cuts and stalls each row comes exactly once, as ${format}`, async (t) => {
    const { rows, proxy } = await unlucky(seed)
    t.strictSame(
      await collect(rows('/tables/items?order=at.desc', { format, headers: PLAIN })),
      await expected('select * from items order by at desc, id'),
    )
    t.strictSame(
      await collect(
        rows('/tables/items', {
          format,
          headers: PLAIN,
          query: { limit: 700, offset: 10, id: ['gt.5', 'lt.1400'] },
        }),
      ),
      await expected('select * from items where id > 5 order by id offset 10 limit 700'),
      'a limit means the total',
    )
    t.ok(proxy.faults > 10)
  })
}

t.test('a compressed stream resumes too', async (t) => {
  const { rows, proxy } = await unlucky(9, 4000)
  t.strictSame(
    await collect(rows('/tables/items', { headers: { 'accept-encoding': 'gzip' } })),
    await expected('select * from items order by id'),
  )
  t.ok(proxy.faults > 0)
})

t.test('big numbers are exact, also as the key to resume by', async (t) => {
  const { rows } = await unlucky(1, 5000)
  const amount = new ExactNumber('0.12345678901234567890123')
  t.strictSame(
    await collect(rows('/tables/exact', { headers: PLAIN })),
    Array.from({ length: 500 }, (_, n) => ({ id: 9007199254740993n + BigInt(n), amount })),
  )
  t.equal((await collect(rows('/tables/exact', { headers: PLAIN, numbers: 'double' }))).length, 500)
  t.strictSame(await collect(client.rows('/tables/exact?limit=1', { numbers: 'string' })), [
    { id: '9007199254740993', amount: amount.digits },
  ])
})

t.test('a stream that cannot be resumed throws', async (t) => {
  const { rows } = await unlucky(3)
  for (const format of FORMATS) {
    await t.rejects(collect(rows('/tables/keyless', { format, headers: PLAIN })), {
      code: 'NOT_RESUMABLE',
    })
    await t.rejects(collect(client.rows('/tables/failing', { format })), {
      code: 'DATABASE_ERROR',
      requestId: String,
    })
  }
  await t.rejects(
    collect(rows('/tables/items', { headers: { ...PLAIN, prefer: 'snapshot' } })),
    /snapshot/,
  )
  const error = await collect(client.rows('/tables/nope')).catch((error) => error)
  t.ok(error instanceof StreamError)
  t.match(error, { status: 404, code: 'UNKNOWN_TABLE', hint: /GET \/tables/ })
})

t.test('a 429 or 503 is retried after its Retry-After, a bounded number of times', async (t) => {
  const statuses = [503, 429]
  const app = await startApp((app) => {
    app.get('/soon', { stream: true }, (_, reply) =>
      statuses.length > 0
        ? reply.code(statuses.pop()).header('retry-after', statuses.length).send('busy')
        : [1],
    )
    app.get('/never', (_, reply) => reply.code(503).send('down'))
  })
  const retries = []
  const options = { onRetry: (retry) => retries.push(retry), retry: { attempts: 3 } }
  t.strictSame(await collect(client.rows(`${app.origin}/soon`, options)), [1])
  t.strictSame(
    retries.splice(0).map(({ error, delayMs }) => [error.status, delayMs >= 1000]),
    [
      [429, true],
      [503, false],
    ],
  )
  await t.rejects(collect(client.rows(`${app.origin}/never`, options)), { status: 503 })
  t.strictSame(
    retries.map(({ attempt }) => attempt),
    [1, 2, 3],
  )
})

t.test('leaving the loop or aborting cancels the statement', async (t) => {
  const controller = new AbortController()
  const options = { signal: controller.signal }
  for await (const row of client.rows('/tables/sleepy', options)) if (row) break
  await waitFor(async () => (await database.running()).length === 0, 1000)
  await t.rejects(
    collect(
      client.batches('/tables/sleepy', {
        ...options,
        onProgress: () => controller.abort(new Error('enough')),
      }),
    ),
    /enough/,
  )
})

t.test('progress counts the rows towards their total', async (t) => {
  const seen = []
  const batches = await collect(
    (await unlucky(2)).batches('/tables/items?offset=100', {
      headers: PLAIN,
      count: 'exact',
      onProgress: (progress) => seen.push(progress),
    }),
  )
  t.strictSame([seen.length, seen.at(-1)], [batches.length, { rows: 1400, total: 1400 }])
})

t.test('many streams run a few at a time, and the first failure cancels the rest', async (t) => {
  const parts = await collect(client.rows('/tables/items/parts?n=6', { format: 'json' }))
  const signals = []
  let most = 0
  const counting = createClient({
    baseUrl: server.origin,
    fetch(url, init) {
      signals.push(init.signal)
      most = Math.max(most, signals.filter(({ aborted }) => !aborted).length)
      return fetch(url, init)
    },
  })
  const batches = await collect(counting.many(parts, { concurrency: 2 }))
  t.strictSame(
    batches.sort((a, b) => a.index - b.index).flatMap(({ rows }) => rows),
    await expected('select * from items order by id'),
  )
  t.strictSame([signals.splice(0).length, most], [6, 2])
  await t.rejects(
    collect(
      counting.many(['/tables/sleepy', '/tables/failing', '/tables/items'], { concurrency: 2 }),
    ),
    { code: 'DATABASE_ERROR' },
  )
  t.strictSame(
    signals.map(({ aborted }) => aborted),
    [true, true],
  )
})

t.test('the client bundles for a browser, and is small', async (t) => {
  const {
    outputFiles: [{ contents }],
  } = await build({
    entryPoints: ['dist/src/client/index.js'],
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    write: false,
  })
  t.ok(gzipSync(contents).length < 10_600, `${gzipSync(contents).length} bytes gzipped`)
})
