/** Throws unless `body` is a JSON array of the rows with these ids, in this order. */
export function checkIds(body, ids) {
  const rows = JSON.parse(body)
  if (!Array.isArray(rows)) throw new Error(`This came instead of rows: ${body}`)
  const found = rows.map(({ id }) => id)
  if (found.join() !== ids.join()) throw new Error(`The rows ${found} came instead of ${ids}.`)
}

export const firstIds = (count) => Array.from({ length: count }, (_, n) => n + 1)
