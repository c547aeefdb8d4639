import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table ledger (id serial, amount numeric(8, 2), units int, tiny numeric(2, 2));
  create view entries as select * from ledger`)
const server = await startServer(database, { 'allow-import': true })

async function upload(column, cells, path = 'ledger') {
  const csv = `id,${column}\n${cells.map((cell, n) => `${n},"${cell}"\n`).join('')}`
  return (await server.post(`/tables/${path}`, 'text/csv', csv)).json
}
const take = (column) =>
  database.column(
    `with gone as (delete from ledger returning *) select ${column}::text from gone order by id`,
  )

t.test('a number may be written as spreadsheets and ledgers write it', async (t) => {
  for (const [column, sign, values] of [
    [
      'amount',
      '$',
      { '$1249.50': '1249.50', '(3.25)': '-3.25', '3.25-': '-3.25', '-$1,249.50': '-1249.50' },
    ],
    [
      'amount',
      '$',
      {
        '($3.25)': '-3.25',
        ' $ (3.25)': '-3.25',
        '$-3.25': '-3.25',
        ' $-   ': '0.00',
        '$.50': '0.50',
      },
    ],
    ['amount', '€', { '1.249,50\u00a0€': '1249.50', '−3,25 €': '-3.25', '3,25- €': '-3.25' }],
    ['amount', 'R$', { 'R$ 12,50': '12.50', '-R$ 1.000,00': '-1000.00' }],
    ['units', '¥', { '¥1,200': '1200', '(7)': '-7', '7-': '-7' }],
  ]) {
    const { notes } = await upload(column, Object.keys(values))
    t.strictSame(notes, [`The currency sign ${sign} was left out of numbers.`])
    t.strictSame(await take(column), Object.values(values))
  }
})

t.test('what could mean another number is refused', async (t) => {
  for (const cell of [
    '(-3.25)',
    '-3.25-',
    '(3.25',
    '12$50',
    '50¢',
    '$5k',
    '$$5',
    '$',
    '-',
    '()',
    '5%',
    '$1.005',
  ]) {
    t.match(await upload('amount', [cell]), { statusCode: 400, message: /field "amount"/ }, cell)
  }
  t.match(await upload('amount', ['$1.50', '2.50', '€3.50']), {
    message: /^Line 4 .*"€3.50" is not in \$/,
  })
  t.strictSame(await take('amount'), [])
})

t.test(
  'a number overflows where it does in PostgreSQL, and the error names its field',
  async (t) => {
    const CELLS = {
      amount: [
        '999999.99',
        '-999999.99',
        '999999.994',
        '999999.995',
        '-999999.995',
        '1000000',
        '0000001.5',
        '1e5',
        '1e6',
        'NaN',
        'Infinity',
      ],
      tiny: ['0.99', '0.995', '1', '0', '-0.5'],
    }
    for (const [column, cells] of Object.entries(CELLS)) {
      for (const cell of cells) {
        const fits = await database.rows(`insert into ledger (${column}) values ($1)`, [cell]).then(
          () => true,
          () => false,
        )
        const message = new RegExp(`field "${column}": numeric field overflow`)
        t.match(
          await upload(column, [cell], 'entries?_round=true'),
          fits ? { inserted: 1 } : { message },
          cell,
        )
      }
    }
  },
)
