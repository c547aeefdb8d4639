import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { callers } from './http.js'
import { waitFor } from './wait.js'

export const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url))
/** Without what would configure Rowstream, or load the test runner into a child. */
const ENV = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(ROWSTREAM_|DATABASE_URL|NODE_OPTIONS|_?TAP)/.test(name),
  ),
)

const children = new Set()
process.on('exit', () => children.forEach((child) => child.kill()))

/** Starts a program. `ended` resolves to its code and output. */
export function start(program, args, { env, input, ...options } = {}) {
  const child = spawn(program, args, { env: { ...ENV, ...env }, ...options })
  const run = { child, stdout: '', stderr: '' }
  children.add(child)
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (run[name] += text))
  child.stdin.on('error', () => {}).end(input)
  run.ended = once(child, 'close')
    .then(([code]) => ({ code, stdout: run.stdout, stderr: run.stderr }))
    .finally(() => children.delete(child))
  run.stop = (signal) => {
    child.kill(signal)
    return run.ended
  }
  return run
}

export const startCli = (args, options) => start(process.execPath, [MAIN, ...args], options)
export const cli = (args, options) => startCli(args, options).ended
export const curl = (...args) => start('curl', ['-sS', ...args]).ended

/** Waits until a `rowstream serve` listens. */
export async function listening(run) {
  const [, origin] = await waitFor(() => {
    if (run.child.exitCode !== null) throw new Error(`The server ended: ${run.stderr}`)
    return /listening on (\S+)\n/.exec(run.stdout)
  }, 120_000)
  return Object.assign(run, callers(origin))
}

/** `rowstream serve` in a process of its own. */
export const serve = (args, options) =>
  listening(startCli(['serve', '--port', '0', ...args], options))
