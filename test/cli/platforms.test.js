import { existsSync, readFileSync } from 'node:fs'
import semver from 'semver'
import t from 'tap'
import { runAs } from '../../dist/db/embedded/account.js'
import { scratchFolder } from '../support/files.js'

t.test('engines admits only versions of Node that can require an ES module', async (t) => {
  const { engines } = JSON.parse(readFileSync('package.json', 'utf8'))
  const versions = ['20.18.3', '20.19.0', '21.7.3', '22.0.0', '22.11.0', '22.12.0', '24.0.0']
  t.strictSame(
    versions.filter((version) => semver.satisfies(version, engines.node)),
    ['20.19.0', '22.12.0', '24.0.0'],
  )
})

/** As `pg_ctl start` does on Windows, this leaves a child that holds its pipes. */
const STAND_IN = `
  const [pidFile, code] = process.argv.slice(2)
  const linger = 'setTimeout(() => fs.writeFileSync(process.argv[1], ""), 20_000)'
  const child = require('node:child_process').spawn(
    process.execPath, ['-e', linger, pidFile + '.ended'], { stdio: 'inherit' })
  require('node:fs').writeFileSync(pidFile, String(child.pid))
  child.unref()
  console.error('last words')
  process.exitCode = Number(code)`

t.test("PostgreSQL's programs are waited for, and not the children that they leave", async (t) => {
  const folder = scratchFolder({ 'pg_ctl.cjs': STAND_IN })
  const run = (code) =>
    runAs({}, 'env', [
      '-u',
      'NODE_OPTIONS',
      process.execPath,
      `${folder}/pg_ctl.cjs`,
      `${folder}/pid`,
      code,
    ])
  const endChild = () => {
    const pid = Number(readFileSync(`${folder}/pid`, 'utf8'))
    t.notOk(existsSync(`${folder}/pid.ended`), 'the child still runs')
    if (!existsSync(`${folder}/pid.ended`)) process.kill(pid)
  }
  await run('0')
  endChild()
  await t.rejects(run('1'), /\nlast words/)
  endChild()
  await t.rejects(runAs({}, `${folder}/missing`, []), { code: 'ENOENT' })
})
