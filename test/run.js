// Runs test files against a PostgreSQL of their own.
//   node test/run.js [FILE…]                 the core tests, or these files, on the embedded PostgreSQL
//   node test/run.js --postgres 13 [FILE…]   the same on PostgreSQL 13 or 15
//   node test/run.js --system                the system and the long tests, and then all that can on both of those
import { readdirSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { startEmbedded } from '../dist/db/embedded/start-embedded.js'
import { runFiles } from './run-files.js'
import { scratchFolder } from './support/files.js'

// A set-up that grants on a table and then alters it can deadlock with a vacuum of that table.
const SETTINGS = { fsync: 'off', max_connections: '200', autovacuum: 'off' }
const OLDER_VERSIONS = ['15', '13']
/** These start a PostgreSQL 18 themselves, so another version has nothing to add. */
const EMBEDDED = [
  'test/docs.test.js',
  'test/cli/demo.test.js',
  'test/db/unlogged-tables.test.js',
  'test/server/faults.test.js',
  'test/release/demo-folder.test.js',
]

/** These wait for timeouts, start many programs or move much data, and would take `npm test` past five minutes. */
const LONG = [
  'test/cli/any-order.test.js',
  'test/cli/demo.test.js',
  'test/cli/export.test.js',
  'test/cli/reload.test.js',
  'test/cli/start.test.js',
  'test/cli/transfer.test.js',
  'test/client/end-marker.test.js',
  'test/client/rows.test.js',
  'test/client/whole-streams.test.js',
  'test/db/changed-tables.test.js',
  'test/db/exact-keys.test.js',
  'test/db/halves.test.js',
  'test/db/keyset.test.js',
  'test/db/like-execute.test.js',
  'test/db/page-keys.test.js',
  'test/db/page-types.test.js',
  'test/db/read-ahead.test.js',
  'test/db/random-ddl.test.js',
  'test/db/rewritten-tables.test.js',
  'test/db/stay-prepared.test.js',
  'test/db/types.test.js',
  'test/db/unlogged-tables.test.js',
  'test/db/wide-keys.test.js',
  'test/docs.test.js',
  'test/plugin/data-files.test.js',
  'test/plugin/downloads.test.js',
  'test/plugin/large-bodies.test.js',
  'test/plugin/options.test.js',
  'test/plugin/positions.test.js',
  'test/plugin/types.test.js',
  'test/plugin/watch-store.test.js',
  'test/plugin/xlsx.test.js',
  'test/release/507e1ac/commands.test.js',
  'test/release/507e1ac/exports.test.js',
  'test/release/507e1ac/stored.test.js',
  'test/release/commands.test.js',
  'test/server/buckets.test.js',
  'test/server/server-zones.test.js',
  'test/server/combinations.test.js',
  'test/server/csv-guard.test.js',
  'test/server/data-files.test.js',
  'test/server/database-timeouts.test.js',
  'test/server/error-leaks.test.js',
  'test/server/faults.test.js',
  'test/server/huge-values.test.js',
  'test/server/import-commit.test.js',
  'test/server/import-dialects.test.js',
  'test/server/import-fuzz.test.js',
  'test/server/import.test.js',
  'test/server/interruptions.test.js',
  'test/server/limits.test.js',
  'test/server/links.test.js',
  'test/server/live-load.test.js',
  'test/server/live.test.js',
  'test/server/numbers.test.js',
  'test/server/query-body.test.js',
  'test/server/query.test.js',
  'test/server/questions.test.js',
  'test/server/requested-zone.test.js',
  'test/server/shutdown-grace.test.js',
  'test/server/silence.test.js',
  'test/server/snapshots.test.js',
  'test/server/watch-all.test.js',
  'test/server/watch-status.test.js',
  'test/server/watch.test.js',
  'test/server/xlsx.test.js',
]

/** Started in its turn, this would run on alone after all others had ended. */
const SLOWEST = 'test/server/tables.test.js'

const all = readdirSync('test', { recursive: true })
  .filter((name) => name.endsWith('.test.js'))
  .map((name) => `test/${name}`)
  .sort()
const system = all.filter((file) => file.startsWith('test/system/'))
const portable = all.filter((file) => !system.includes(file) && !EMBEDDED.includes(file))

// The tests get the signal too, and PostgreSQL is stopped once they have ended.
const interruption = new AbortController()
process.on('SIGINT', () => interruption.abort())
const total = { passed: 0, failed: 0 }

async function startPostgres(version) {
  if (version === undefined) return startEmbedded(scratchFolder(), SETTINGS)
  const { startCluster } = await import('./system/services.js')
  return startCluster(SETTINGS, { version })
}

async function runOn(version, files) {
  if (interruption.signal.aborted) return
  if (version !== undefined) console.log(`On PostgreSQL ${version}`)
  const postgres = await startPostgres(version)
  try {
    // No time zone is further from UTC, or has an odder offset.
    const { passed, failed } = await runFiles(
      files,
      { TEST_DATABASE_URL: postgres.url, TZ: 'Pacific/Chatham' },
      interruption.signal,
    )
    total.passed += passed
    total.failed += failed
  } finally {
    await postgres.stop()
  }
}

const { values, positionals } = parseArgs({
  options: { system: { type: 'boolean' }, postgres: { type: 'string' } },
  allowPositionals: true,
})
if (values.system) {
  await runOn(undefined, [...system, ...LONG])
  for (const version of OLDER_VERSIONS) await runOn(version, portable)
} else {
  const quick = all.filter((file) => ![...system, ...LONG, SLOWEST].includes(file))
  const core = values.postgres === undefined ? [SLOWEST, ...quick] : portable
  await runOn(values.postgres, positionals.length > 0 ? positionals : core)
}
console.log(`\n${total.passed} passed, ${total.failed} failed`)
if (total.failed > 0 || interruption.signal.aborted) process.exitCode = 1
