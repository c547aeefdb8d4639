import { answerFile } from '../answer-file.js'
import { checkRows, pull } from '../download.js'
import { figure } from '../figures.js'
import { withOwnDatabase } from '../own-database.js'
import { withServer } from '../processes.js'
import { whileAskingHealth } from '../requests.js'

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
  const url = `${origin}/tables/huge?_format=${format}`
  const file = answerFile()
  const { result, waits } = await whileAskingHealth(origin, 20, pull(url, file))
  await checkRows(url, file, { rows: 1, format })
  const { bytes } = result
  if (bytes < 2 * VALUE_BYTES) throw new Error(`Only ${bytes} bytes came as ${format}.`)
  return [
    figure(
      `One \`bytea\` of ${VALUE_BYTES / 1e6} MB as ${format}: peak RSS against the output's size`,
      (peakMb() * 1e6) / bytes,
      '×',
      { most: 4 },
    ),
    figure('Meanwhile the slowest `/healthz`', Math.max(...waits), ' ms', { most: 1000 }),
  ]
}
