import { setTimeout as sleep } from 'node:timers/promises'
import { figure } from '../figures.js'
import { withOwnDatabase } from '../own-database.js'
import { download, withServer } from '../processes.js'
import { ask } from '../requests.js'

const VALUE_BYTES = 185_000_000
const TABLE = [
  'create table huge (id int primary key, body bytea)',
  `insert into huge values (1, convert_to(repeat(md5('x'), ${VALUE_BYTES / 32}), 'utf8'))`,
]

/** One value far larger than any buffer. */
export async function* huge(context) {
  yield* await withOwnDatabase(context, 'bench_huge', TABLE, async (db) => {
    const figures = []
    for (const format of ['ndjson', 'json', 'csv', 'sse'])
      figures.push(...(await withServer(db, [], (server) => measure(server, format))))
    return figures
  })
}

async function measure({ origin, peakMb }, format) {
  let running = true
  const watchHealth = async () => {
    let slowest = 0
    for (; running; await sleep(20))
      slowest = Math.max(slowest, (await ask(`${origin}/healthz`)).ms)
    return slowest
  }
  const downloaded = download(`${origin}/tables/huge?_format=${format}`).finally(() => {
    running = false
  })
  const [{ bytes }, slowest] = await Promise.all([downloaded, watchHealth()])
  if (bytes < 2 * VALUE_BYTES) throw new Error(`Only ${bytes} bytes came as ${format}.`)
  return [
    figure(
      `One \`bytea\` of ${VALUE_BYTES / 1e6} MB as ${format}: peak RSS against the output's size`,
      (peakMb() * 1e6) / bytes,
      '×',
      { most: 4 },
    ),
    figure('Meanwhile the slowest `/healthz`', slowest, ' ms', { most: 1000 }),
  ]
}
