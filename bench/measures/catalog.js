import { figure } from '../figures.js'
import { withOwnDatabase } from '../own-database.js'
import { withServer } from '../processes.js'
import { ask } from '../requests.js'

const TABLES = 10_000
/** One transaction cannot hold the locks of them all. */
const PER_TRANSACTION = 250
const COLUMNS =
  'id int8 primary key, a int, b int, c text, d text, e numeric, f float8, g bool, h timestamptz, i jsonb'

function checkTables(path, body) {
  const named = new Set(body.match(/\btable_\d+_\d+/g)).size
  if (named !== TABLES) throw new Error(`${path} names ${named} of ${TABLES} tables.`)
}

/** The routes that describe every table, on a database that has very many. */
export async function* catalog(context) {
  const creations = Array.from({ length: TABLES / PER_TRANSACTION }, (_, group) =>
    Array.from(
      { length: PER_TRANSACTION },
      (_, n) => `create table table_${group}_${n} (${COLUMNS})`,
    ).join(';'),
  )
  yield* await withOwnDatabase(
    context,
    'bench_catalog',
    [...creations, 'analyze pg_class, pg_attribute, pg_index'],
    async (db) => {
      const figures = []
      for (const path of ['/openapi.json', '/tables']) {
        await withServer(db, [], async ({ origin, peakMb }) => {
          const { body } = await ask(origin + path)
          checkTables(path, body)
          const bytes = Buffer.byteLength(body)
          figures.push(
            figure(
              `${TABLES.toLocaleString('en')} tables, \`${path}\` (${Math.round(bytes / 1e6)} MB): peak RSS`,
              peakMb(),
              ' MB',
              { most: 250 },
            ),
          )
        })
      }
      return figures
    },
  )
}
