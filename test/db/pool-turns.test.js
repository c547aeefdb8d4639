import t from 'tap'
import { Pool } from '../../dist/db/connection/pool.js'
import { fakeClock } from '../support/clock.js'
import { atEnd, createDatabase } from '../support/database.js'
import { startProxy } from '../support/proxy.js'

const database = await createDatabase('')

function poolOf(max, limits, { url } = database) {
  const pool = new Pool({ connectionString: url, max }, limits)
  atEnd(() => pool.end())
  return pool
}

/** A lease that is waited for. Its `outcome` is the lease or the error, once there is one. */
function ask(pool, ...args) {
  const asked = {}
  asked.done = pool.lease(...args).then(
    (lease) => (asked.outcome = lease),
    (error) => (asked.outcome = error),
  )
  return asked
}

for (const purpose of ['quick', 'page', 'statement']) {
  t.test(`callers take turns for a ${purpose} connection`, async (t) => {
    const pool = poolOf(1)
    const first = await pool.lease('quick')
    const served = []
    const callers = [...Array(200).fill('ann'), ...Array(200).fill(undefined), 'bob', 'bob']
    const all = callers.map(async (caller) => {
      const lease = await pool.lease(purpose, undefined, caller)
      served.push(caller)
      lease.release()
    })
    first.release()
    await Promise.all(all)
    t.strictSame(served.slice(0, 7), ['ann', undefined, 'bob', 'ann', undefined, 'bob', 'ann'])
    t.equal(pool.usage.busy, 0)
  })
}

t.test('a waiter that leaves gives up its place', async (t) => {
  const pool = poolOf(1)
  const first = await pool.lease('quick')
  const leaving = new AbortController()
  const [gone, next] = [ask(pool, 'quick', leaving.signal, 'ann'), ask(pool, 'quick')]
  leaving.abort(new Error('left'))
  t.equal((await gone.done).message, 'left')
  first.release()
  ;(await next.done).release()
  t.equal(pool.usage.busy, 0)
})

t.test('a statement that waits for a cursor gets the next, or gives up as it ends', async (t) => {
  const pool = poolOf(4, { cursors: 1 })
  const holder = await pool.lease('hold')
  const [ending, lasting] = [await pool.lease('statement'), await pool.lease('statement')]
  t.strictSame([ending.tryCursor(), lasting.tryCursor()], [false, false])
  const waits = [ending.waitForCursor(), lasting.waitForCursor()]
  ending.release()
  holder.release()
  await Promise.all(waits)
  t.match(pool.usage, { busy: 1, holding: 1 })
  lasting.release()
  t.match(pool.usage, { busy: 0, holding: 0 })
})

t.test('cursors alone never keep a statement out', async (t) => {
  const pool = poolOf(2)
  const leases = [await pool.lease('hold'), await pool.lease('statement')]
  t.match(pool.usage, { busy: 2, holding: 1 })
  for (const lease of leases) lease.release()
})

t.test('a request waits while the line moves, and not once it stands still', async (t) => {
  const pool = poolOf(1)
  let lease = await pool.lease('quick')
  const clock = fakeClock(t)
  const line = Array.from({ length: 3 }, () => ask(pool, 'statement'))
  const last = line.pop()
  for (const next of line) {
    await clock.advance(45_000)
    lease.release()
    lease = await next.done
  }
  await clock.advance(45_000)
  t.equal(last.outcome, undefined)
  await clock.advance(17_000)
  t.match(last.outcome, { code: 'DATABASE_BUSY', message: /within 60000 ms/ })
  lease.release()
})

t.test('connectionWaitMs limits the whole wait, though the line moves', async (t) => {
  const pool = poolOf(1, { connectionWaitMs: 8200 })
  const first = await pool.lease('quick')
  const clock = fakeClock(t)
  const [second, third] = [ask(pool, 'quick'), ask(pool, 'quick')]
  await clock.advance(6000)
  first.release()
  const lease = await second.done
  t.equal(third.outcome, undefined)
  await clock.advance(2500)
  t.match(third.outcome, { code: 'DATABASE_BUSY', message: /within 8200 ms/ })
  lease.release()
})

t.test('a database that does not answer is reported to the whole line', async (t) => {
  const silent = await startProxy(database.url, () => ({ pass: () => 0, stall: true }))
  const pool = poolOf(1, {}, silent)
  const clock = fakeClock(t)
  const line = Array.from({ length: 30 }, () => ask(pool, 'quick'))
  await clock.advance(5000)
  await line[0].done
  await clock.advance(600)
  t.ok(line.slice(2).every(({ outcome }) => outcome?.code === 'DATABASE_UNAVAILABLE'))
  await clock.advance(5000)
  t.match(await line[1].done, { code: 'DATABASE_UNAVAILABLE' })
})
