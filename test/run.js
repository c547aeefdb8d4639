// Runs test files against a PostgreSQL of their own: `node test/run.js [FILE…]`, or `node test/run.js --system`.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, rmSync } from 'node:fs'
import { startEmbedded } from '../dist/db/embedded/start-embedded.js'
import { scratchFolder } from './support/files.js'

const SETTINGS = { fsync: 'off', max_connections: '200' }
const all = readdirSync('test', { recursive: true }).filter((name) => name.endsWith('.test.js')).map((name) => `test/${name}`).sort()
const core = all.filter((file) => !file.startsWith('test/system/'))
/** These start a PostgreSQL 18 themselves, so another version has nothing to add. */
const EMBEDDED = ['test/cli/demo.test.js', 'test/docs.test.js', 'test/release/demo-folder.test.js', 'test/server/faults.test.js']

async function runOn(postgres, files) {
  // No time zone is further from UTC, or has an odder offset.
  const env = { ...process.env, TEST_DATABASE_URL: postgres.url, TZ: 'Pacific/Chatham' }
  const [code] = await once(spawn('npx', ['tap', ...files], { stdio: 'inherit', env }), 'exit')
  await postgres.stop()
  if (code !== 0) process.exitCode = 1
}

// The tests get the signal too, and PostgreSQL is stopped once they have ended.
process.on('SIGINT', () => {})
const folder = scratchFolder()
const args = process.argv.slice(2)
if (args[0] === '--system') {
  const { startCluster } = await import('./system/services.js')
  await runOn(await startEmbedded(folder, SETTINGS), all.filter((file) => !core.includes(file)))
  console.log('The core tests again, on PostgreSQL 15')
  await runOn(await startCluster(SETTINGS), core.filter((file) => !EMBEDDED.includes(file)))
} else {
  await runOn(await startEmbedded(folder, SETTINGS), args.length > 0 ? args : core)
}
rmSync(folder, { recursive: true, force: true })
