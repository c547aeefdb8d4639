import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase('create table people (id int, name text)')
const server = await startServer(database, { 'allow-import': true })

/** Uploads one row, whose name is given in hex. */
function upload(name, search = '') {
  const body = Buffer.concat([Buffer.from('id,name\n1,'), Buffer.from(name, 'hex'), Buffer.of(10)])
  return server.post(`/tables/people${search}`, 'text/csv', body)
}
const takeNames = () => database.column('delete from people returning name')

t.test('a short name in Shift JIS is not taken for Western text', async (t) => {
  const NAMES = { 鈴木: '97e996d8', 中島: '92869387', 吉村: '8b6791ba' }
  for (const [name, bytes] of Object.entries(NAMES)) {
    t.match((await upload(bytes)).json, { code: 'BAD_ENCODING', hint: /_encoding/ }, name)
    await upload(bytes, '?_encoding=shift_jis')
    t.strictSame(await takeNames(), [name])
  }
})

t.test('Western quotes and dashes beside an accent are not taken for Shift JIS', async (t) => {
  const NAMES = { '“C’è”': '934392e894', '“A–Ö”': '934196d694', '“É”': '93c994' }
  for (const [name, bytes] of Object.entries(NAMES)) {
    await upload(bytes)
    t.strictSame(await takeNames(), [name])
  }
})
