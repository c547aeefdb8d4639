// `npm run bench -- [MEASURE…] [--rounds N] [--db URL] [--write]`. docs/performance.md has the method.
import { readFileSync, writeFileSync } from 'node:fs'
import os from 'node:os'
import { parseArgs } from 'node:util'
import pg from 'pg'
import { startEmbedded } from '../dist/db/embedded/start-embedded.js'
import { drawChart } from './chart.js'
import { FOLDER, loadData } from './data.js'
import { toMarkdown } from './figures.js'
import { gaugeOfPostgres } from './gauges.js'
import { application } from './measures/application.js'
import { catalog } from './measures/catalog.js'
import { crowd } from './measures/crowd.js'
import { distance } from './measures/distance.js'
import { files } from './measures/files.js'
import { huge } from './measures/huge.js'
import { live } from './measures/live.js'
import { oversized } from './measures/oversized.js'
import { parsing } from './measures/parsing.js'
import { questions } from './measures/questions.js'
import { scale } from './measures/scale.js'
import { small } from './measures/small.js'
import { stalled } from './measures/stalled.js'
import { tables } from './measures/tables.js'
import { upload } from './measures/upload.js'
import { zones } from './measures/zones.js'
import { watching } from './measures/watching.js'

const MEASURES = {
  tables,
  distance,
  zones,
  files,
  application,
  questions,
  scale,
  small,
  crowd,
  stalled,
  huge,
  catalog,
  live,
  watching,
  upload,
  oversized,
  parsing,
}
const PAGE = 'docs/performance.md'

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '5' },
    db: { type: 'string' },
    write: { type: 'boolean' },
  },
})
const unknown = positionals.find((name) => !Object.hasOwn(MEASURES, name))
if (unknown)
  throw new Error(
    `There is no measure "${unknown}". The measures are: ${Object.keys(MEASURES).join(', ')}.`,
  )
if (values.write && positionals.length > 0) throw new Error('--write needs all the measures.')

const postgres = values.db
  ? { url: values.db }
  : await startEmbedded(FOLDER, { shared_buffers: '1GB', max_wal_size: '4GB' })
const client = new pg.Client(postgres.url)
const context = { db: postgres.url, client, rounds: Number(values.rounds), bars: {} }
const rows = []
try {
  await client.connect()
  context.postgres = await gaugeOfPostgres(client)
  await loadData(client)
  const {
    rows: [{ server_version: version }],
  } = await client.query('show server_version')
  const machine = `${os.availableParallelism()} cores of ${os.cpus()[0].model}, ${Math.round(os.totalmem() / 2 ** 30)} GB, ${os.type()}, Node ${process.versions.node}, PostgreSQL ${version}`
  const heading = `Medians of ${context.rounds} rounds on ${machine}.`
  console.log(heading)
  for (const name of positionals.length > 0 ? positionals : Object.keys(MEASURES)) {
    for await (const row of MEASURES[name](context)) {
      console.log(toMarkdown(row, rows.at(-1)))
      rows.push(row)
    }
  }
  for (const [title, bars] of Object.entries(context.bars))
    console.log(
      `\n${title}\n${Object.entries(bars)
        .map(([name, seconds]) => `  ${seconds.toFixed(2)} s  ${name}`)
        .join('\n')}`,
    )
  if (values.write) {
    writeFileSync('docs/performance.svg', drawChart(context.bars))
    writeFileSync(
      PAGE,
      readFileSync(PAGE, 'utf8').replace(
        /(?<=<!-- figures -->\n)[^]*(?=<!-- end -->)/,
        () => `${heading}\n${rows.map((row, n) => toMarkdown(row, rows[n - 1])).join('\n')}\n`,
      ),
    )
  }
} finally {
  await client.end()
  await postgres.stop?.()
}
