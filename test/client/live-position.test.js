import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { createDatabase } from '../support/database.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { seeded } from '../support/seeded.js'
import { startServer } from '../support/server.js'

// The key is part of a position, which must fit in a header.
const database = await createDatabase('create table notes (key text primary key, id serial)')
await cli(['track', 'notes', '--apply', '--db', database.url])
const server = await startServer(database)
const insert = (count) =>
  database.rows(
    `insert into notes select 'é😀"' || gen_random_uuid() from generate_series(1, ${count})`,
  )
const allIds = async () =>
  (await database.rows('select id from notes order by id')).map(({ id }) => id)
const sorted = (ids) => [...ids].sort((a, b) => a - b)
await insert(100)

const withoutSse = (url, init) =>
  init.headers.get('accept') === 'text/event-stream'
    ? new Response('', { status: 403 })
    : fetch(url, init)
const FETCHES = { sse: fetch, polling: withoutSse }

/** Follows the table until it has caught up, or `onRow` returns true. */
async function run(transport, { onRow, baseUrl = server.origin, ...options }) {
  const ready = new AbortController()
  const client = createClient({ baseUrl, fetch: FETCHES[transport], retry: { minDelayMs: 1 } })
  const notes = client.live('/live/notes', {
    headers: { 'accept-encoding': 'identity' },
    signal: ready.signal,
    onReady: () => ready.abort(),
    onTransport: (name) => t.equal(name, transport),
    ...options,
  })
  try {
    for await (const { id } of notes) if (await onRow?.(id)) return 'left'
  } catch (error) {
    if (error !== ready.signal.reason) throw error
  }
}

for (const [first, second] of [
  ['sse', 'polling'],
  ['polling', 'sse'],
]) {
  t.test(`a position from ${first} gives just the later rows by ${second}`, async (t) => {
    let position = null
    await run(first, {
      from: 'now',
      position,
      onPosition: (next) => (position = next),
      onRow: t.fail,
    })
    const before = await allIds()
    await insert(5)
    const ids = []
    await run(second, { from: 'now', position, onRow: (id) => void ids.push(id) })
    t.strictSame(sorted(ids), (await allIds()).slice(before.length))
  })

  t.test(
    `rows that are stored with their position come once, through restarts and cuts, by ${first}`,
    async (t) => {
      const { below } = seeded(24)
      const proxy = await startProxy(server.origin, () => {
        const cutAt = 1500 + below(3000)
        return { pass: (_, offset) => cutAt - offset, piece: () => 1 + below(600) }
      })
      const stored = { ids: [], position: undefined }
      let restarts = -1
      for (let outcome = 'left'; outcome === 'left'; restarts++) {
        const pending = []
        outcome = await run(first, {
          baseUrl: proxy.url,
          fallbackAfter: Infinity,
          position: stored.position,
          async onRow(id) {
            await nextTurn()
            if (below(15) === 0) return true
            pending.push(id)
          },
          async onPosition(position) {
            await nextTurn()
            stored.ids.push(...pending.splice(0))
            stored.position = position
          },
        })
        if (outcome === 'left') await insert(1)
      }
      t.ok(restarts > 1 && proxy.faults > 0, `${restarts} restarts, ${proxy.faults} cuts`)
      t.strictSame(sorted(stored.ids), await allIds())
    },
  )

  t.test(
    `no position covers a row at which the loop was left or aborted, by ${first}`,
    async (t) => {
      await run(first, { onRow: () => true, onPosition: t.fail })
      let position
      await run(first, { from: 'now', onPosition: (next) => (position = next) })
      await insert(1)
      const controller = new AbortController()
      const options = {
        signal: controller.signal,
        onRow: () => controller.abort(),
        onPosition: t.fail,
      }
      await t.rejects(run(first, { position, ...options }), { name: 'AbortError' })
    },
  )

  t.test(`a failure to save, or a bad position, is thrown, by ${first}`, async (t) => {
    await t.rejects(
      run(first, { onPosition: () => Promise.reject(new Error('disk full')) }),
      /disk full/,
    )
    await t.rejects(run(first, { position: '["other"]' }), { code: 'BAD_AFTER' })
  })
}

t.test('a position must be a string that is not empty', async (t) => {
  for (const position of ['', 1, {}]) {
    t.throws(
      () => createClient().live(server.origin, { position }),
      /The position of the client must be/,
    )
  }
})
