import { setTimeout as sleep } from 'node:timers/promises'
import { figure } from '../figures.js'
import { percentile } from '../paired.js'
import { execute, MAIN, withServer } from '../processes.js'
import { open } from '../requests.js'

const SUBSCRIBERS = 500
const INSERTS = 2000
const INTERVAL_MS = 10
const BULK_ROWS = 500_000

async function subscribe(origin, onId) {
  const response = await open(`${origin}/live/ticks?_from=now&select=id`, {
    accept: 'text/event-stream',
  })
  let rest = ''
  await new Promise((ready) =>
    response.setEncoding('utf8').on('data', (text) => {
      const events = (rest + text).split('\n\n')
      rest = events.pop()
      for (const event of events) {
        if (event.startsWith('data: ')) onId(parseInt(event.slice('data: {"id":'.length)))
        else if (event.startsWith('event: ready')) ready()
      }
    }),
  )
  return response
}

async function until(done) {
  for (const deadline = Date.now() + 60_000; !done(); await sleep(20))
    if (Date.now() > deadline) throw new Error('Live rows went missing.')
}

/** Many subscribers to one table, and one large transaction. */
export async function* live({ db, client }) {
  await client.query(
    'drop table if exists ticks; create table ticks (id int primary key, note text)',
  )
  await execute(process.execPath, [MAIN, 'track', 'ticks', '--apply', '--db', db])

  yield await withServer(db, ['--pool', '10'], async ({ origin }) => {
    const sentAt = []
    const delays = []
    const subscribers = await Promise.all(
      Array.from({ length: SUBSCRIBERS }, () =>
        subscribe(origin, (id) => delays.push(performance.now() - sentAt[id])),
      ),
    )
    const started = performance.now()
    for (let id = 0; id < INSERTS; id++) {
      await sleep(Math.max(0, started + id * INTERVAL_MS - performance.now()))
      // From before the statement, so the commit's own time counts too.
      sentAt[id] = performance.now()
      await client.query('insert into ticks values ($1)', [id])
    }
    await until(() => delays.length === SUBSCRIBERS * INSERTS)
    for (const subscriber of subscribers) subscriber.destroy()
    return figure(
      `${SUBSCRIBERS} live subscribers on a pool of 10, 100 inserts a second: commit to receipt, 99th percentile`,
      percentile(delays, 0.99),
      ' ms',
      { most: 250 },
    )
  })

  yield await withServer(db, [], async ({ origin, peakMb }) => {
    let received = 0
    const subscriber = await subscribe(origin, () => received++)
    await client.query(
      `insert into ticks select -n, md5(n::text) from generate_series(1, ${BULK_ROWS}) n`,
    )
    await until(() => received === BULK_ROWS)
    subscriber.destroy()
    return figure(
      `One live transaction of ${BULK_ROWS.toLocaleString('en')} rows: peak RSS`,
      peakMb(),
      ' MB',
      { most: 150 },
    )
  })
  await client.query('drop table ticks')
}
