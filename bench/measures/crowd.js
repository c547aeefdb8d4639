import { setTimeout as sleep } from 'node:timers/promises'
import { withAnswerFiles } from '../answer-file.js'
import { checkIds, firstIds } from '../check-ids.js'
import { ROWS } from '../data.js'
import { checkRows, download, downloading, pull } from '../download.js'
import { figure } from '../figures.js'
import { paired, percentile, slow, timed } from '../paired.js'
import { withServer } from '../processes.js'
import { ask, open, whileAskingHealth } from '../requests.js'

const EXPORTS = 16
const IDLE_READERS = 200

async function manyExports(origin, rounds) {
  const url = `${origin}/tables/flights?_format=ndjson`
  const expected = { rows: ROWS.flights }
  const { bytes } = await download(url, expected)
  const health = []
  const many = () =>
    withAnswerFiles(EXPORTS, bytes, async (files) => {
      const pullAll = () => Promise.all(files.map((file) => pull(url, file)))
      const { result: seconds, waits } = await whileAskingHealth(origin, 50, timed(pullAll))
      health.push(...waits)
      for (const file of files) await checkRows(url, file, expected)
      return seconds / EXPORTS
    })
  const { ratio } = await paired(rounds, { one: downloading(url, expected), many: slow(many) })
  return [
    figure(
      `${EXPORTS} exports at once: rows per second together against one alone`,
      ratio('one', 'many'),
      '×',
      { least: 0.9 },
    ),
    figure('Meanwhile `/healthz`, 99th percentile', percentile(health, 0.99), ' ms', { most: 100 }),
  ]
}

/** Many exports at once, and many readers who never read. */
export async function* crowd({ db, rounds }) {
  yield* await withServer(db, [], ({ origin }) => manyExports(origin, rounds))

  yield* await withServer(db, ['--pool', '5'], async ({ origin, peakMb }) => {
    const url = `${origin}/tables/flights`
    // As many streams hold a connection as may.
    const readers = [
      await open(url, { prefer: 'snapshot' }),
      await open(url, { prefer: 'snapshot' }),
    ]
    readers.push(...(await Promise.all(Array.from({ length: IDLE_READERS }, () => open(url)))))
    const waits = []
    for (const until = Date.now() + 15_000; Date.now() < until; await sleep(100)) {
      const { ms, body } = await ask(`${url}?_format=json&limit=1000`)
      checkIds(body, firstIds(1000))
      waits.push(ms)
    }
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
