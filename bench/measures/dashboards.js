import { isDeepStrictEqual } from 'node:util'
import { figure, spelled, table } from '../figures.js'
import { paired, slow, timed } from '../paired.js'
import { execute, withPostgrest, withServer } from '../processes.js'
import { ask } from '../requests.js'

const TILES = 10
const VIEWERS = 50
const tiles = Array.from({ length: TILES }, (_, n) => `tile_${n}`)

/** `began` tells one query's answers from another's. */
const viewOf = (tile, n) => `
  create view ${tile} as
    select date_trunc('month', date) as month, count(*) as flights, sum(delay) as delay,
      statement_timestamp() as began
    from flights where distance > ${10 * n} group by 1 order by 1;
  grant select on ${tile} to reader`

const withoutBegan = (rows) => rows.map((row) => ({ ...row, began: undefined }))

/** Every viewer asks for every tile, all at once. */
async function openDashboards(base, viewers, expected) {
  const asked = Array.from({ length: viewers }, () => tiles).flat()
  let answers
  const seconds = await timed(async () => {
    answers = await Promise.allSettled(asked.map((tile) => ask(`${base}/${tile}`)))
  })
  const queries = new Set()
  let answered = 0
  for (const [n, { value }] of answers.entries()) {
    if (!value) continue
    const rows = JSON.parse(value.body)
    if (!isDeepStrictEqual(withoutBegan(rows), expected[asked[n]]))
      throw new Error(`${asked[n]} gave other rows than PostgreSQL.`)
    queries.add(`${asked[n]} ${rows[0].began}`)
    answered++
  }
  return { seconds, answered, queries: queries.size }
}

async function measure({ db, client, rounds }, own, postgrest) {
  const expected = {}
  for (const tile of tiles) {
    const { rows } = await client.query(`select json_agg(t) as rows from ${tile} t`)
    expected[tile] = withoutBegan(rows[0].rows)
  }
  const { median, ratio, values } = await paired(rounds, {
    psql: () => timed(() => execute('psql', ['-X', db, '-c', `select * from ${tiles[0]}`])),
    one: () => openDashboards(`${own.origin}/tables`, 1, expected),
    crowd: () => openDashboards(`${own.origin}/tables`, VIEWERS, expected),
    postgrest: slow(() => openDashboards(postgrest.origin, VIEWERS, expected)),
  })
  const all = TILES * VIEWERS
  const rowOf = (label, name) => [
    label,
    spelled(median(name), 1),
    spelled(median(name, 'answered')),
    spelled(median(name, 'queries')),
  ]
  return [
    table(
      ['Requests at once', 'Seconds', 'Answered', 'Queries'],
      [
        rowOf(`Rowstream, ${TILES}`, 'one'),
        rowOf(`Rowstream, ${all}`, 'crowd'),
        rowOf(`PostgREST, ${all}`, 'postgrest'),
      ],
    ),
    figure('One of the aggregates in psql', 1000 * median('psql'), ' ms'),
    figure(`Fewest of the ${all} answered`, Math.min(...values('crowd', 'answered')), '', {
      least: all,
    }),
    figure('Most queries for them', Math.max(...values('crowd', 'queries')), '', { most: 40 }),
    figure(`Their time against ${TILES} requests`, ratio('crowd', 'one'), '×', { most: 3 }),
  ]
}

/** A team opens one dashboard at the same moment. */
export async function* dashboards(context) {
  const { db, client } = context
  const drop = `drop view if exists ${tiles.join(', ')}`
  await client.query([drop, ...tiles.map(viewOf)].join(';'))
  try {
    yield* await withServer(db, [], (own) =>
      withPostgrest(db, (postgrest) => measure(context, own, postgrest)),
    )
  } finally {
    await client.query(drop)
  }
}
