import t from 'tap'
import { start } from '../support/process.js'

const MODULE = new URL('../../dist/src/server/log.js', import.meta.url)
const run = (script) =>
  start(process.execPath, [
    '--input-type=module',
    '-e',
    `import { standardError } from '${MODULE}'; ${script}`,
  ]).ended

for (const [how, ending] of Object.entries({
  'by itself': '',
  'by exit()': 'process.exit(3)',
  'by an uncaught error': 'throw new Error("end")',
})) {
  t.test(`no log line is lost or repeated if the process ends ${how}`, async (t) => {
    const { stderr } = await run(`
      standardError.write('line 1\\n')
      standardError.write('line 2\\n')
      setImmediate(() => { standardError.write('line 3\\n'); ${ending} })`)
    t.strictSame(stderr.match(/^line \d$/gm), ['line 1', 'line 2', 'line 3'])
  })
}

t.test('a line is written without waiting for more lines or for the end', async (t) => {
  const { stderr } = await run(
    "standardError.write('line\\n'); setImmediate(() => process.kill(process.pid, 'SIGKILL'))",
  )
  t.equal(stderr, 'line\n')
})
