// Runs tap's test files, each in a plain Node process. tap's own runner would load a TypeScript compiler and a process
// recorder into every one, which costs seconds for each file and does nothing for JavaScript.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { Parser } from 'tap-parser'

const JOBS = 2
/** After this, tap fails a file and says where it was. The slowest install whole projects from npm. */
const TIMEOUT_SECONDS = 720
/** How much later a file is killed, if it is too stuck to fail. */
const GRACE_SECONDS = 30

/** Prints a line for each file, and the output of those that fail. Gives the numbers of assertions. */
export async function runFiles(files, env, signal) {
  const waiting = [...files]
  const total = { passed: 0, failed: 0 }
  async function work() {
    while (waiting.length > 0 && !signal.aborted) {
      const file = waiting.shift()
      const started = performance.now()
      const { passed, failed, output } = await runFile(file, env)
      const seconds = ((performance.now() - started) / 1000).toFixed(1)
      console.log(`${failed > 0 ? 'FAIL' : 'PASS'} ${file} (${seconds} s)`)
      if (failed > 0) console.log(output)
      total.passed += passed
      total.failed += failed
    }
  }
  await Promise.all(Array.from({ length: JOBS }, work))
  return total
}

async function runFile(file, env) {
  const child = spawn(process.execPath, [file], {
    env: { TAP_TIMEOUT: String(TIMEOUT_SECONDS), ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: (TIMEOUT_SECONDS + GRACE_SECONDS) * 1000,
    killSignal: 'SIGKILL',
  })
  const result = { passed: 0, failed: 0, output: '' }
  const parser = new Parser()
  parser.on('pass', () => result.passed++).on('fail', () => result.failed++)
  const parsed = once(parser, 'complete')
  child.stdout.setEncoding('utf8').pipe(parser)
  for (const stream of [child.stdout, child.stderr.setEncoding('utf8')])
    stream.on('data', (text) => (result.output += text))

  const [code, signal] = await once(child, 'close')
  const [{ ok }] = await parsed
  // A file that crashes, is cut short or asserts nothing has failed, even if no assertion has.
  if (result.failed === 0 && (code !== 0 || !ok || result.passed === 0)) {
    result.failed = 1
    result.output += `\nThe file ended with ${signal ?? `code ${code}`} after ${result.passed} assertions.`
  }
  return result
}
