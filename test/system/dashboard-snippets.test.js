import t from 'tap'
import { SNIPPETS } from '../../dist/src/dashboard/model/snippets.js'
import { requestOf, viewOf } from '../../dist/src/dashboard/view.js'
import { createDatabase } from '../support/database.js'
import { start } from '../support/process.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table notes as select unnest(array['it''s $(x)', 'it''s $(x)!', 'other']) as "a.b"`)
const server = await startServer(database, { 'api-key': 'sesame' })

t.test('each snippet runs, with the key from the environment', async (t) => {
  const url = requestOf(viewOf(`#/tables/notes?_filter="a.b".starts.it's $(x)`), server.origin)
  const count = await database.value(`select count(*)::int from notes where "a.b" like 'it%'`)
  const programs = {
    curl: ['sh', '-c'],
    JavaScript: [process.execPath, '--input-type=module', '-e'],
    Python: ['python3', '-c'],
  }
  for (const [language, [program, ...flags]] of Object.entries(programs)) {
    const code = SNIPPETS[language]({ url, needsToken: true, method: 'rows' })
    const run = start(program, [...flags, code], { env: { ROWSTREAM_TOKEN: 'sesame' } })
    const { stdout, stderr } = await run.ended
    t.equal(stdout.split("it's $(x)").length - 1, count, language, { stderr })
    const refused = start(program, [...flags, code], { env: { ROWSTREAM_TOKEN: 'wrong' } })
    t.ok((await refused.ended).code > 0, `${language} fails with a wrong key`)
  }
})
