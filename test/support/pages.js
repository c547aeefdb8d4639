import assert from 'node:assert/strict'
import { inspect } from 'node:util'
import { sql } from 'kysely'
import { keysetPage } from '../../dist/src/index.js'

/** The pages from `first` on, by `next` or by `previous`. It gives up on a walk that would never end. */
export async function walk(query, options, direction = 'next', first = undefined) {
  const pages = [first ?? (await keysetPage(query, options))]
  for (let cursor; (cursor = pages.at(-1)[direction]) !== undefined;) {
    assert.match(cursor, /^[\w-]+$/)
    assert.ok(pages.push(await keysetPage(query, { ...options, cursor })) < 200, 'Pages repeat.')
  }
  return pages
}

/** Invalid dates equal nothing, and only its JSON shows a date's microseconds. */
const spelled = (pages) =>
  inspect(pages, { depth: null }) +
  JSON.stringify(pages, (_, value) => (typeof value === 'bigint' ? String(value) : value))

/** Walked forward and then back, the pages must be the rows of `execute()`, `size` at a time. */
export async function assertPagesLikeExecute(query, options) {
  const { orderBy, size } = options
  const rows = await query.orderBy(sql.raw(orderBy.join(', '))).execute()
  const expected = []
  do expected.push(rows.splice(0, size))
  while (rows.length > 0)
  const forward = await walk(query, options)
  const back = (await walk(query, options, 'previous', forward.at(-1))).reverse()
  for (const [way, pages] of Object.entries({ forward, back })) {
    const actual = pages.map((page) => page.rows)
    const what = `${way} by ${orderBy} in pages of ${size}`
    assert.equal(spelled(actual), spelled(expected), what)
    assert.deepEqual(
      pages.map(({ previous, next }) => [previous !== undefined, next !== undefined]),
      pages.map((_, index) => [index > 0, index < pages.length - 1]),
      what,
    )
  }
}
