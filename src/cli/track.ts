import { checkDatabase } from '../../db/connection/check-database.js'
import { driverUrl } from '../../db/connection/connection-url.js'
import { RowstreamError } from '../../core/errors.js'
import { PoolExecutor } from '../../db/connection/executor.js'
import { planTracking } from '../../db/live/track.js'
import { Pool } from '../../db/connection/pool.js'
import { loadConfig } from '../server/config/config.js'
import { type Command, UsageError, warn } from './command.js'

/** A schema's tables share one trigger function, which two transactions cannot both create. */
const TAKE_TURNS = "select pg_catalog.pg_advisory_xact_lock(pg_catalog.hashtext('rowstream track'))"

function adviceForSubscribers(
  table: string,
  { publications, subscriberSql }: { publications: string[]; subscriberSql: string },
): string {
  return [
    `${table} is published by ${publications.join(', ')}, ` +
      'and a subscription stops at a column that its own table lacks.',
    'First run this on every subscriber:',
    `  ${subscriberSql};`,
    'Then run this command with --apply --allow-published.',
  ].join('\n')
}

export const command: Command = {
  arguments: ['TABLE'],
  options: [
    { flag: 'db', value: 'URL', help: 'PostgreSQL URL (default: DATABASE_URL)' },
    { flag: 'schema', value: 'NAME', help: "the table's schema (default: public)" },
    { flag: 'apply', help: 'run the SQL, in one transaction, instead of only printing it' },
    { flag: 'undo', help: 'remove tracking' },
    {
      flag: 'notify',
      help: 'with --no-notify, writers send no NOTIFY and readers wake by their timer',
    },
    {
      flag: 'allow-published',
      help: 'track a table of a publication, once its subscribers have the new column',
    },
    { flag: 'config', value: 'FILE', help: 'JSON file of settings' },
  ],
  async run([table], flags) {
    const {
      db,
      schemas: [schema],
    } = loadConfig({ ...flags, public: true }, process.env)
    if (!db) throw new UsageError('Name the database with --db or DATABASE_URL.')
    const pool = new Pool({ connectionString: driverUrl(db), max: 1 }, { statementMs: 0 })
    try {
      const executor = new PoolExecutor(pool)
      await checkDatabase(executor, [schema])
      const { statements, dependents, published } = await planTracking(executor, schema, table, {
        undo: flags.undo === true,
        notify: flags.notify !== false,
      })
      console.log(['begin', ...statements, 'commit'].map((sql) => `${sql};`).join('\n'))
      if (dependents.length > 0) {
        warn(`check that one more column does not break ${dependents.join(', ')}.`)
      }
      if (published && !flags['allow-published']) {
        const advice = adviceForSubscribers(table, published)
        if (flags.apply) throw new Error(`Nothing was changed: ${advice}`)
        warn(advice)
      }
      if (!flags.apply) return console.error('Nothing was changed. Add --apply to run this.')
      await executor.run([TAKE_TURNS, ...statements].map((sql) => ({ sql })))
      console.error(`${table} is ${flags.undo ? 'no longer ' : ''}tracked.`)
    } catch (error) {
      if (!(error instanceof RowstreamError)) throw error
      // Whoever runs this owns the database, and needs its own words.
      throw new Error(
        error.cause instanceof Error
          ? `Nothing was changed: ${error.cause.message}.`
          : error.message,
        { cause: error },
      )
    } finally {
      await pool.end()
    }
  },
}
