import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase('create table notes (id int primary key)')
const server = await startServer(database, { 'allow-import': true })

/** The lines `id` and `1`, as `bzip2 -1` and `bzip2 -9` write them. */
const PACKED = [
  '425a683131415926535932be3bb10000024900001020000420200030cd341990ae38bb9229c2848195f1dd88',
  '425a683931415926535932be3bb10000024900001020000420200030cd341990ae38bb9229c2848195f1dd88',
]

t.test('a file that bzip2 packed is named as such, at any level', async (t) => {
  for (const hex of PACKED) {
    const { status, json } = await server.post('/tables/notes', 'text/csv', Buffer.from(hex, 'hex'))
    t.equal(status, 415)
    t.match(json.message, /compressed with bzip2/)
  }
  t.strictSame(await database.rows('select * from notes'), [])
})
