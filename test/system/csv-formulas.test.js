// LibreOffice opens a CSV as a spreadsheet does whose separator is another than the comma.
import { readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { start } from '../support/process.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table notes as select * from unnest(array[
    '=1+1', 'x;=1+1;', 'x,y;=1+1;', E'x\\t=1+1\\t', E'x\\n=1+1;\\t', 'x;"=1+1";', E'x;\\t=1+1;\\t'
  ]) with ordinality as u (note, id)`)
const server = await startServer(database)
const cwd = scratchFolder()

async function formulasIn(files, separator) {
  const filter = `--infilter=CSV:${separator.charCodeAt(0)},34,76,1,,0,false,true,false,false,false,,true`
  const profile = `-env:UserInstallation=file://${cwd}/profile`
  const names = files.map((name) => `${name}.csv`)
  await start('soffice', [profile, '--headless', filter, '--convert-to', 'fods', ...names], { cwd })
    .ended
  return files.map(
    (name) => readFileSync(`${cwd}/${name}.fods`, 'utf8').match(/table:formula=/g)?.length ?? 0,
  )
}

t.test('no separator makes a formula of guarded text', async (t) => {
  const path = '/tables/notes.csv?select=id,note'
  writeFileSync(`${cwd}/guarded.csv`, (await server.get(path)).bytes)
  writeFileSync(`${cwd}/raw.csv`, (await server.get(`${path}&_csv=raw`)).bytes)
  for (const separator of [',', ';', '\t']) {
    const [raw, guarded] = await formulasIn(['raw', 'guarded'], separator)
    t.ok(raw > 0, `the raw file has formulas at ${JSON.stringify(separator)}`)
    t.equal(guarded, 0)
  }
})
