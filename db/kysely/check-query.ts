// Without these checks, a wrong query would fail later, in the words of Kysely or of its database.

import { type OperationNodeSource, type QueryExecutor, sql } from 'kysely'
import { badKeyset } from './check-options.js'

const NEEDS = 'keyset(), keysetPage() and expose() need'

const TO_READ_WRITES = 'Run it first, and then select the rows.'
/** By the kind of its root node: what a builder is, and what to do. */
const OTHER_BUILDERS: Record<string, string | undefined> = {
  RawNode:
    "a raw sql template, which has no database. Wrap it, with the parentheses: db.selectFrom(sql<Row>`(select …)`.as('t')).selectAll().",
  InsertQueryNode: `an insert. ${TO_READ_WRITES}`,
  UpdateQueryNode: `an update. ${TO_READ_WRITES}`,
  MergeQueryNode: `a merge. ${TO_READ_WRITES}`,
  DeleteQueryNode: 'a delete. Select the rows first, and then run it.',
}

export function assertSelectBuilder(query: unknown): void {
  if ((Object(query) as { isSelectQueryBuilder?: boolean }).isSelectQueryBuilder) return
  throw badKeyset(`${NEEDS} a select query of Kysely, but got ${whatItIs(query)}`)
}

function whatItIs(query: unknown): string {
  if (query instanceof Promise || Array.isArray(query)) {
    return 'the result of one that has been run. Leave out .execute().'
  }
  const kind = (Object(query) as Partial<OperationNodeSource>).toOperationNode?.().kind
  return OTHER_BUILDERS[kind ?? ''] ?? 'something else. Start it with db.selectFrom().'
}

/** A dialect's classes may be anyone's, but only PostgreSQL's compilers write a value as `$1`. */
export function assertPostgres(queryExecutor: QueryExecutor): void {
  const placeholder = sql`${0}`.compile({ getExecutor: () => queryExecutor }).sql
  if (placeholder.includes('$1')) return
  const adapter = queryExecutor.adapter.constructor.name
  throw badKeyset(
    `${NEEDS} PostgreSQL, but this query is for another database (${adapter}). Use its .execute() or .stream() instead: a route can return query.stream().`,
  )
}
