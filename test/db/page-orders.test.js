import t from 'tap'
import { createDatabase } from '../support/database.js'
import { onDialectsWithOddSettings, onEachDialect } from '../support/dialects.js'
import { KEYS, KEYS_TABLE } from '../support/key-types.js'
import { assertPagesLikeExecute } from '../support/pages.js'
import { seeded } from '../support/seeded.js'

const NAMES = Object.keys(KEYS)
// The columns of `keys` all rise together. Here each has an order of its own.
const shuffled = NAMES.map(
  (name) =>
    `(select ${name} from keys where id = abs(hashtext('${name}' || n)) % 5 + 1) as ${name}`,
)
const database = await createDatabase(`${KEYS_TABLE}
  create table mixed as select n as id, ${shuffled} from generate_series(1, 20) n`)
const dialects = { ...onEachDialect(database), ...onDialectsWithOddSettings(database) }

for (const [seed, [dialect, db]] of Object.entries(dialects).entries()) {
  const { below, pick } = seeded(seed + 1)
  const directed = (name) =>
    name + pick(['', ' asc', ' desc']) + pick(['', ' nulls first', ' nulls last'])

  t.test(`pages in random orders are the rows of execute(), on ${dialect}`, async () => {
    for (let round = 0; round < 5; round++) {
      const names = [...Array.from({ length: 1 + below(4) }, () => pick(NAMES)), 'id']
      const query = db.selectFrom('mixed').where('id', '>', pick([0, 0, 7, 19, 20]))
      const options = { orderBy: names.map(directed), size: pick([1, 3, 5, 7, 20]) }
      await assertPagesLikeExecute(query.selectAll(), options)
    }
  })
}
