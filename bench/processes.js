import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'

export const MAIN = 'dist/src/cli/main.js'
const TICKS_PER_SECOND = 100
export const execute = promisify(execFile)

/** Calls `use` with a server in a process of its own. */
export async function withProcess(args, use) {
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] })
  const ended = once(child, 'exit')
  try {
    const [line] = await Promise.race([
      once(child.stdout, 'data'),
      ended.then(() => Promise.reject(new Error(`${args[0]} did not start.`))),
    ])
    const peakMb = () =>
      (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) * 1024) /
      1e6
    const cpuSeconds = () => {
      const [user, system] = readFileSync(`/proc/${child.pid}/stat`, 'utf8')
        .split(') ')[1]
        .split(' ')
        .slice(11, 13)
      return (Number(user) + Number(system)) / TICKS_PER_SECOND
    }
    return await use({ origin: /listening on (\S+)/.exec(line)[1], peakMb, cpuSeconds })
  } finally {
    child.kill('SIGKILL')
    await ended
  }
}

export const withServer = (db, flags, use) =>
  withProcess([MAIN, 'serve', '--db', db, '--port', '0', ...flags], use)
export const withPeers = (db, use) => withProcess(['bench/peers.js', db], use)

/** Pulls a URL to its end with curl, and throws unless it is whole. */
export async function download(url, ...headers) {
  const format = '%{time_total} %{size_download}'
  const { stdout } = await execute('curl', [
    '-sS',
    '--fail',
    '-o',
    '/dev/null',
    '-w',
    format,
    ...headers.flatMap((header) => ['-H', header]),
    url,
  ])
  const [seconds, bytes] = stdout.split(' ').map(Number)
  return { seconds, bytes }
}

export const secondsFor =
  (url, ...headers) =>
  async () =>
    (await download(url, ...headers)).seconds

/** Like `secondsFor`, and throws unless the answer has this many lines. */
export const secondsForLines = (url, lines) => async () => {
  const script = `set -o pipefail; curl -sS --fail -w '%{stderr}%{time_total}' "$0" | wc -l`
  const { stdout, stderr } = await execute('bash', ['-c', script, url])
  if (Number(stdout) !== lines) throw new Error(`${url} gave ${Number(stdout)} of ${lines} lines.`)
  return Number(stderr)
}
