import { Kysely, PostgresDialect } from 'kysely'
import { PostgresJSDialect } from 'kysely-postgres-js'
import pg from 'pg'
import postgres from 'postgres'
import { createDb, RowstreamDialect } from '../../dist/src/index.js'
import { atEnd } from './database.js'

/** What drivers need to parse dates and intervals, in place of the test database's odd settings. */
const SETTINGS = { datestyle: 'ISO', intervalstyle: 'postgres', extra_float_digits: '1' }
const NAME = 'rowstream app'

/** By name, a Kysely instance on each dialect. `types` are parsers for those that use `pg`. */
export function onEachDialect({ url }, types) {
  const options = Object.entries(SETTINGS)
    .map(([name, value]) => `-c ${name}=${value}`)
    .join(' ')
  const config = { connectionString: url, application_name: NAME, options, types }
  const connection = { ...SETTINGS, application_name: NAME }
  const on = (dialect) => new Kysely({ dialect })
  const instances = {
    createDb: createDb(config),
    RowstreamDialect: on(new RowstreamDialect({ pool: new pg.Pool(config) })),
    PostgresDialect: on(new PostgresDialect({ pool: new pg.Pool(config) })),
    'kysely-postgres-js': on(new PostgresJSDialect({ postgres: postgres(url, { connection }) })),
  }
  atEnd(() => Promise.all(Object.values(instances).map((db) => db.destroy())))
  return instances
}

/** Their sessions round floats, and call India's zone by a name that is read as Israel's. */
export function onDialectsWithOddSettings({ url }) {
  const timezone = 'Asia/Kolkata'
  const config = {
    connectionString: url,
    application_name: NAME,
    options: `-c timezone=${timezone}`,
  }
  const connection = { application_name: NAME, timezone }
  const on = (dialect) => new Kysely({ dialect })
  const instances = {
    'PostgresDialect with odd settings': on(new PostgresDialect({ pool: new pg.Pool(config) })),
    'kysely-postgres-js with odd settings': on(
      new PostgresJSDialect({ postgres: postgres(url, { connection }) }),
    ),
  }
  atEnd(() => Promise.all(Object.values(instances).map((db) => db.destroy())))
  return instances
}
