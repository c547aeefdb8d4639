import { execFileSync } from 'node:child_process'
import { chmodSync } from 'node:fs'
import t from 'tap'
import { readFile } from '../support/data-files.js'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { startServer } from '../support/server.js'
import { sheetOf } from '../support/sheets.js'
import { program, startCluster } from './services.js'

/** A decimal comma, spaces between groups, and no decimal places. */
const LOCALES = ['de_DE', 'fr_FR', 'ja_JP']
const folder = scratchFolder()
chmodSync(folder, 0o755)
for (const locale of LOCALES) {
  execFileSync(program('localedef'), ['-i', locale, '-f', 'UTF-8', `${folder}/${locale}.UTF-8`])
}
// The cluster inherits this, and still needs the system's C.UTF-8.
process.env.LOCPATH = `${folder}:/usr/lib/locale`
const cluster = await startCluster({ fsync: 'off' })
atEnd(() => cluster.stop())
const database = await createDatabase(
  'create table prices (price money, others money[], weight numeric)',
  cluster.url,
)

async function serverIn(locale) {
  await database.rows(`alter database ${database.name} set lc_monetary = '${locale}.UTF-8'`)
  const server = await startServer(database, { 'allow-import': true })
  /** The smallest units that an import stores, which no locale changes, or else its error. */
  const stored = async (type, body) => {
    await database.rows('delete from prices')
    const { json } = await server.post('/tables/prices', type, body)
    const units = "('x' || encode(cash_send(price), 'hex'))::bit(64)::int8::text"
    return json.message ?? database.column(`select ${units} from prices order by price`)
  }
  return { server, stored }
}

t.test('money is stored as it was meant where the decimal mark is a comma', async (t) => {
  const { server, stored } = await serverIn('de_DE')
  t.strictSame(await stored('text/csv', 'price;weight\n12,50;1'), ['1250'])
  t.match(await server.lines('/tables/prices'), [/"12,50 €"/], 'the locale is in force')
  t.strictSame(await stored('text/csv', 'price,weight\n12.50,1'), ['1250'])
  t.strictSame(await stored('application/json', '[{"price":12.5}]'), ['1250'])
  t.strictSame(await stored('text/csv', 'price;weight\n1.999 €;1\n€-2,5;1'), ['-250', '199900'])
  t.match(await stored('text/csv', 'price;weight\n1,999 €;1'), /rounded/)
  t.match(await stored('text/csv', 'price;weight\n$1,99;1'), /currency/)
})

t.test('an export of money is taken back in each locale', async (t) => {
  const contents = () => database.column('select x::text from prices x')
  for (const locale of LOCALES) {
    const { server, stored } = await serverIn(locale)
    const record = '[{"price":-1234567,"others":[1234,-5],"weight":1.5}]'
    const units = [locale === 'ja_JP' ? '-1234567' : '-123456700']
    t.strictSame(await stored('application/json', record), units, locale)
    const before = await contents()
    for (const format of ['csv', 'ndjson']) {
      const { headers, bytes } = await server.get(`/tables/prices?_format=${format}`)
      t.strictSame(await stored(headers['content-type'], bytes), units, String(bytes))
      t.strictSame(await contents(), before)
    }
  }
})

t.test('money is a number in a file, in each locale', async (t) => {
  for (const locale of LOCALES) {
    const { server, stored } = await serverIn(locale)
    const amounts = '[{"price":-91234567890123456},{"price":-1234567},{"price":5}]'
    const units = await stored('application/json', amounts)
    const path = '/tables/prices?select=price&order=price&_numbers=native'
    t.strictSame((await readFile(server, path, 'parquet')).rows.flat(), units, locale)
    const sheet = await sheetOf(await server.get(`${path}&_format=xlsx`))
    t.strictSame(sheet.slice(2), [[-1234567], [5]], locale)
  }
})
