import t from 'tap'
import { createDatabase } from '../support/database.js'
import { onDialectsWithOddSettings, onEachDialect } from '../support/dialects.js'
import { KEYS, KEYS_TABLE } from '../support/key-types.js'
import { assertPagesLikeExecute } from '../support/pages.js'
import { seeded } from '../support/seeded.js'

const secret = 'a secret of at least thirty-two characters'
const NAMES = Object.keys(KEYS)
const database = await createDatabase(KEYS_TABLE)
const dialects = { ...onEachDialect(database), ...onDialectsWithOddSettings(database) }

for (const [seed, [dialect, db]] of Object.entries(dialects).entries()) {
  const { pick } = seeded(seed + 1)
  const directed = (name) =>
    name + pick(['', ' asc', ' desc']) + pick(['', ' nulls first', ' nulls last'])

  t.test(`pages go forward and back from a key of any type, on ${dialect}`, async () => {
    for (const name of NAMES) {
      const orderBy = [name, 'id'].map(directed)
      await assertPagesLikeExecute(db.selectFrom('keys').select('id'), { orderBy, size: 4, secret })
    }
  })
}
