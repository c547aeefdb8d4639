// `npm run bench -- [MEASURE…] [--rounds N] [--table NAME] [--db URL] [--write]`
// docs/performance.md has the method.
import { writeFileSync } from 'node:fs'
import os from 'node:os'
import pg from 'pg'
import { startEmbedded } from '../dist/db/embedded/start-embedded.js'
import { tlsSettings } from '../test/system/services.js'
import { drawChart } from './chart.js'
import { FOLDER, loadData } from './data.js'
import { toMarkdown } from './figures.js'
import { gaugeOfPostgres } from './gauges.js'
import { application } from './measures/application.js'
import { catalog } from './measures/catalog.js'
import { crowd } from './measures/crowd.js'
import { dashboards } from './measures/dashboards.js'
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
import { tls } from './measures/tls.js'
import { upload } from './measures/upload.js'
import { watching } from './measures/watching.js'
import { zones } from './measures/zones.js'
import { readOptions } from './options.js'
import { writeSection } from './page.js'

/** In the order of the page. */
const MEASURES = {
  tables,
  tls,
  distance,
  files,
  zones,
  scale,
  small,
  questions,
  application,
  dashboards,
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
const CHART = 'docs/performance.svg'
const SETTINGS = { shared_buffers: '1GB', max_wal_size: '4GB' }

async function conditionsOf(client, rounds) {
  const { rows } = await client.query('show server_version')
  const machine = [
    `${os.availableParallelism()} cores of ${os.cpus()[0].model}`,
    `${Math.round(os.totalmem() / 2 ** 30)} GB`,
    os.type(),
    `Node ${process.versions.node}`,
    `PostgreSQL ${rows[0].server_version}`,
  ]
  return `${rounds} ${rounds === 1 ? 'round' : 'rounds'} on ${machine.join(', ')}`
}

/** Prints a measure's results with their goals, and returns them without, as the page's Markdown. */
async function runMeasure(name, context) {
  console.log(`\n## ${name}`)
  const started = performance.now()
  const lines = []
  let previous
  for await (const result of MEASURES[name](context)) {
    console.log(toMarkdown(result, previous, { withGoals: true }))
    lines.push(toMarkdown(result, previous, { withGoals: false }))
    previous = result
  }
  console.error(`\nThat took ${Math.round((performance.now() - started) / 1000)} s.`)
  return lines.join('\n')
}

async function runAll(db, client, { names, rounds, table, write }) {
  const postgres = await gaugeOfPostgres(client)
  await loadData(client)
  const conditions = await conditionsOf(client, rounds)
  console.log(`${conditions}.`)
  for (const name of names) {
    const bars = {}
    const markdown = await runMeasure(name, { db, client, postgres, rounds, only: table, bars })
    if (!write) continue
    writeSection(name, conditions, markdown)
    if (Object.keys(bars).length > 0) writeFileSync(CHART, drawChart(bars))
  }
}

const options = readOptions(Object.keys(MEASURES))
const embedded = options.db
  ? undefined
  : await startEmbedded(FOLDER, { ...SETTINGS, ...tlsSettings() })
// Otherwise psql and PostgREST would use TLS in every measure.
const db = options.db ?? `${embedded.url}?sslmode=disable`
const client = new pg.Client(db)
try {
  await client.connect()
  await runAll(db, client, options)
} finally {
  await client.end()
  await embedded?.stop()
}
