import t from 'tap'
import { TextReader } from '../../dist/core/text/decode-text.js'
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

/** Gives a function that writes text in an encoding of which Node has only the decoder. */
function encoderOf(encoding, sequences) {
  const decoder = new TextDecoder(encoding)
  const decode = (bytes) => decoder.decode(Buffer.from(bytes), { stream: true }) + decoder.decode()
  const known = new Map(sequences.map((bytes) => [decode(bytes), bytes]).reverse())
  return (text) => Buffer.from([...text].flatMap((character) => known.get(character)))
}
const BYTES = Array.from({ length: 256 }, (_, byte) => [byte])
const PAIRS = BYTES.slice(0x81, 0xeb).flatMap(([lead]) =>
  BYTES.slice(0x40).map(([byte]) => [lead, byte]),
)
const western = encoderOf('windows-1252', BYTES)
const japanese = encoderOf('shift_jis', [...BYTES, ...PAIRS])

function decoded(bytes, size) {
  const reader = new TextReader('')
  let text = ''
  for (let at = 0; at < bytes.length; at += size) text += reader.push(bytes.subarray(at, at + size))
  return text + reader.push(Buffer.alloc(0), true)
}

t.test('one Japanese name is refused, wherever it stands and however it arrives', async (t) => {
  const NAMES =
    '山田 吉田 田中 山口 松本 木村 清水 石川 中村 林 東 堀 谷 関 能登 佐々木 さくら ユイ ﾀﾅｶ ABC商事'
  for (const name of [...NAMES.split(' '), '山田 太郎', '吉田 (Sales)']) {
    for (const file of [`id,name\n1,${name}`, `name;id\r\n${name};1\r\n`, `[{"name":"${name}"}]`]) {
      for (const size of [1, 1000]) {
        t.throws(
          () => decoded(japanese(file), size),
          { code: 'BAD_ENCODING' },
          `${file} by ${size}`,
        )
      }
    }
  }
})

t.test('Western text that happens to be valid Shift JIS is read', async (t) => {
  const CELLS = [
    'O’Brien',
    '’t Hart',
    'år',
    'ça',
    'Renée',
    'Škoda',
    'Žižek',
    'Šaša',
    'œuvre',
    'l’été dernier',
  ]
  const SIGNS = [
    '—I’m here',
    'Mon–Fri',
    '——',
    '“”',
    '£5',
    '20°',
    '«É»',
    '»ß«',
    'Erreur\xa0—\xa0fin',
    'a –x b',
    'Acme™’s',
    'a—b',
    '•Item',
  ]
  for (const cell of [...CELLS, ...SIGNS]) {
    for (const file of [`id,name\n1,${cell}\n`, `name|id\n${cell}|1\n`]) {
      t.equal(decoded(western(file), 1000), file)
    }
  }
  for (const file of ['a|b|c\n“x”|—|\n', '{"a":"“x”\\n"}'])
    t.equal(decoded(western(file), 1000), file)
})
