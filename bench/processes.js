import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { promisify } from 'node:util'
import { startPostgrest } from '../test/system/postgrest-server.js'
import { gaugesOf } from './gauges.js'
import { JWT_SECRET, POOL_SIZE } from './terms.js'

export const MAIN = 'dist/src/cli/main.js'
export const execute = promisify(execFile)

/** Calls `use` with a server in a process of its own. `node` is the program that runs it. */
export async function withProcess(args, use, node = process.execPath) {
  const child = spawn(node, args, { stdio: ['ignore', 'pipe', 'ignore'] })
  const ended = once(child, 'exit')
  try {
    const [line] = await Promise.race([
      once(child.stdout, 'data'),
      ended.then(() => Promise.reject(new Error(`${args[0]} did not start.`))),
    ])
    return await use({ origin: /listening on (\S+)/.exec(line)[1], ...gaugesOf(child.pid) })
  } finally {
    child.kill('SIGKILL')
    await ended
  }
}

export const withServer = (db, flags, use, node) =>
  withProcess([MAIN, 'serve', '--db', db, '--port', '0', ...flags], use, node)
export const withPeers = (db, use) => withProcess(['bench/peers.js', db], use)

/** PostgREST has its cache of tokens on, which it has not by default. */
export async function withPostgrest(db, use) {
  const { origin, pid, stop } = await startPostgrest(db, {
    PGRST_DB_POOL: String(POOL_SIZE),
    PGRST_JWT_SECRET: JWT_SECRET,
    PGRST_JWT_CACHE_MAX_LIFETIME: '3600',
  })
  try {
    return await use({ origin, ...gaugesOf(pid) })
  } finally {
    await stop()
  }
}

/** Calls `use` with several servers by name. Each is given as a function like `withPeers`. */
export function withAll(starters, use) {
  const [first, ...others] = Object.entries(starters)
  if (first === undefined) return use({})
  const [name, withOne] = first
  return withOne((server) =>
    withAll(Object.fromEntries(others), (servers) => use({ [name]: server, ...servers })),
  )
}
