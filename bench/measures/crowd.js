import { setTimeout as sleep } from 'node:timers/promises'
import { figure } from '../figures.js'
import { paired, percentile, timed } from '../paired.js'
import { download, withServer } from '../processes.js'
import { ask, open } from '../requests.js'

const EXPORTS = 16
const IDLE_READERS = 200

/** Many exports at once, and many readers who never read. */
export async function* crowd({ db, rounds }) {
  yield* await withServer(db, [], async ({ origin }) => {
    const exportOnce = () => download(`${origin}/tables/flights?_format=ndjson`)
    const health = []
    const many = async () => {
      let running = true
      const seconds = timed(() => Promise.all(Array.from({ length: EXPORTS }, exportOnce))).finally(
        () => (running = false),
      )
      for (; running; await sleep(50)) health.push((await ask(`${origin}/healthz`)).ms)
      return (await seconds) / EXPORTS
    }
    const { ratio } = await paired(rounds, { one: () => timed(exportOnce), many })
    return [
      figure(
        `${EXPORTS} exports at once: rows per second together against one alone`,
        ratio('one', 'many'),
        '×',
        { least: 0.9 },
      ),
      figure('Meanwhile `/healthz`, 99th percentile', percentile(health, 0.99), ' ms', {
        most: 100,
      }),
    ]
  })

  yield* await withServer(db, ['--pool', '5'], async ({ origin, peakMb }) => {
    const url = `${origin}/tables/flights`
    // As many streams hold a connection as may.
    const readers = [
      await open(url, { prefer: 'snapshot' }),
      await open(url, { prefer: 'snapshot' }),
    ]
    readers.push(...(await Promise.all(Array.from({ length: IDLE_READERS }, () => open(url)))))
    const waits = []
    for (const until = Date.now() + 15_000; Date.now() < until; await sleep(100))
      waits.push((await ask(`${url}?limit=1000`)).ms)
    const admitted = readers.filter(
      ({ headers, destroyed }) => headers['rowstream-paging'] === 'keyset' && !destroyed,
    ).length
    const figures = [
      figure(
        `${IDLE_READERS} readers who never read, on a pool of 5 of which snapshots hold 2: admitted`,
        admitted,
        '',
        { least: IDLE_READERS },
      ),
      figure('Meanwhile peak RSS', peakMb(), ' MB', { most: 512 }),
      figure('Meanwhile the slowest other request', Math.max(...waits), ' ms', { most: 1000 }),
    ]
    for (const reader of readers) reader.destroy()
    return figures
  })
}
