// Rows that bring their own ids leave the column's sequence behind, and the table's next insert then
// fails. No rollback undoes a change to a sequence, so one is moved only after the import has been
// committed, and only forwards.
import { shown } from '../../core/errors.js'
import type { Table } from '../catalog/tables.js'
import { asItself, tablesInViews } from '../catalog/view-columns.js'
import { eachRow, type Executor, queryJson } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import type { Values } from './record-reader.js'
import type { Upload } from './upload.js'

interface SequenceRow {
  table: number
  number: number
  /** Qualified and quoted. */
  sql: string
  oid: number
  increment: string
  min: string
  max: string
  mayRead: boolean
  mayUse: boolean
  mayUpdate: boolean
}

interface Followed extends SequenceRow {
  index: number
  /** Of the values imported, the one that the sequence would reach last. */
  furthest?: number | bigint
}

/** Runs statements in the transaction that is under way. */
type Run = (statements: Statement[]) => Promise<void>

/** The columns of the tables in `$1` that get the next value of a sequence as it is. */
const SEQUENCES = `
  with fed (relation, number, sequence) as (
    select adrelid, adnum, refobjid
    from pg_attrdef
    join pg_depend on classid = 'pg_attrdef'::regclass and objid = pg_attrdef.oid
      and refclassid = 'pg_class'::regclass
    where adrelid = any ($1::oid[]) and pg_get_expr(adbin, adrelid) ~ '^nextval\\(.*::regclass\\)$'
    union all
    select own.attrelid, own.attnum, objid
    from pg_attribute own
    join pg_attribute root on root.attname = own.attname
      and root.attrelid = coalesce(pg_partition_root(own.attrelid)::oid, own.attrelid)
    join pg_depend on refclassid = 'pg_class'::regclass and refobjid = root.attrelid
      and refobjsubid = root.attnum and classid = 'pg_class'::regclass and deptype = 'i'
    where own.attrelid = any ($1::oid[]) and own.attidentity <> ''
  )
  select json_build_object(
    'columns', (
      select json_object_agg(attnum, attname) from pg_attribute where attrelid = $2 and attnum > 0),
    'sequences', coalesce(json_agg(json_build_object(
      'table', relation::int8, 'number', number, 'oid', seqrelid::int8,
      'sql', format('%s.%I', relnamespace::regnamespace, relname),
      'increment', seqincrement::text, 'min', seqmin::text, 'max', seqmax::text,
      'mayRead', has_sequence_privilege(seqrelid, 'select')
        and has_schema_privilege(relnamespace, 'usage'),
      'mayUse', has_sequence_privilege(seqrelid, 'usage'),
      'mayUpdate', has_sequence_privilege(seqrelid, 'update')
    ) order by seqrelid), '[]'))::text
  from fed join pg_sequence on seqrelid = sequence join pg_class on pg_class.oid = seqrelid`

/**
 * Others may take values between a look at a sequence and its `setval`, which would then move it
 * back. So a short way is gone by `nextval`.
 */
const MAX_STEPS = 10_000n
const INTEGER = /^\s*[+-]?\d+\s*$/

function integerOf(text: string): number | bigint | undefined {
  const number = Number(text)
  if (Number.isSafeInteger(number)) return number
  return INTEGER.test(text) ? BigInt(text) : undefined
}

/** The sequences behind a table's columns, and how far an import has gone in each. */
export class Sequences {
  private constructor(
    private readonly table: Table,
    private readonly followed: Followed[],
  ) {}

  static async of(executor: Executor, table: Table, signal: AbortSignal): Promise<Sequences> {
    const sources =
      table.kind === 'view'
        ? await tablesInViews(executor, [table.oid], signal)
        : [asItself(table.oid)]
    const { columns, sequences } = await queryJson<{
      columns: Record<number, string>
      sequences: SequenceRow[]
    }>(
      executor,
      { sql: SEQUENCES, values: [`{${sources.map((one) => one.table).join()}}`, `${table.oid}`] },
      { signal },
    )
    const followed = sequences.flatMap((sequence) =>
      sources
        .filter((source) => source.table === sequence.table)
        .flatMap((source) => source.showing(sequence.number))
        .map((number) => table.columns.findIndex(({ name }) => name === columns[number]))
        .map((index) => ({ ...sequence, index })),
    )
    return new Sequences(table, followed)
  }

  note(records: Values[]): void {
    for (const sequence of this.followed) {
      const ascends = Number(sequence.increment) > 0
      const [min, max] = [sequence.min, sequence.max].map(integerOf) as (number | bigint)[]
      for (const values of records) {
        const text = values[sequence.index]
        const id = text ? integerOf(text) : undefined
        // The sequence will never give a value outside its bounds.
        if (id === undefined || id < min || id > max) continue
        const { furthest = id } = sequence
        if (ascends ? id >= furthest : id <= furthest) sequence.furthest = id
      }
    }
  }

  /** Never fails, since the rows are in. Tells the sender of each sequence that may be left behind. */
  async advance(
    inTransaction: (work: (run: Run) => Promise<void>) => Promise<void>,
    upload: Upload,
  ): Promise<void> {
    for (const sequence of this.followed) {
      if (sequence.furthest === undefined) continue
      const leave = (reason: string): void => upload.note(this.#leftBehind(sequence, reason))
      await inTransaction(async (run) => {
        const isAhead = await advance(sequence, run)
        if (!isAhead) leave('this role may not update it')
      }).catch(() => leave('the database failed to do so'))
    }
  }

  #leftBehind({ index, sql, furthest }: Followed, reason: string): string {
    const literal = `'${sql.replaceAll("'", "''")}'`
    return (
      `The sequence of ${shown(this.table.columns[index].name)} was not advanced, because ` +
      `${reason}. If it is not past ${furthest}, later inserts can fail until its owner runs ` +
      `select setval(${literal}, ${furthest}).`
    )
  }
}

/** SQL for the next value that the sequence will give, or nothing if the role cannot know. */
function nextValueSql({
  sql,
  oid,
  increment,
  mayRead,
  mayUse,
  mayUpdate,
}: Followed): string | undefined {
  if (mayRead) return `select last_value::numeric + is_called::int * ${increment} from ${sql}`
  if (mayUpdate) return `select pg_catalog.nextval(${oid})::numeric + ${increment}`
  if (mayUse) return `select pg_catalog.pg_sequence_last_value(${oid})::numeric + ${increment}`
  return undefined
}

/** Says whether the sequence is now known to be past the import's values. */
async function advance(sequence: Followed, run: Run): Promise<boolean> {
  const { oid, mayUpdate } = sequence
  const sql = nextValueSql(sequence)
  if (!sql) return false
  let next: bigint | undefined
  const sink = eachRow(([value]) => {
    next = value === null ? undefined : BigInt(value)
  })
  // Two imports take turns, and values that this connection has cached say nothing.
  const takeTurn = `select pg_catalog.pg_advisory_xact_lock('pg_class'::regclass::int, ${oid}::oid::int)`
  const discardCache = { sql: 'discard sequences' }
  await run([{ sql: takeTurn }, discardCache, { sql, sink }])
  if (next === undefined) return false

  const furthest = BigInt(sequence.furthest as number | bigint)
  const increment = BigInt(sequence.increment)
  const isPast = increment > 0n ? next > furthest : next < furthest
  if (isPast || !mayUpdate) return isPast
  // It keeps its stride, so that a sequence of odd numbers stays one.
  const strides = (furthest - next) / increment
  const move =
    strides < MAX_STEPS
      ? `select count(pg_catalog.nextval(${oid})) from pg_catalog.generate_series(0, ${strides})`
      : `select pg_catalog.setval(${oid}, ${next + strides * increment})`
  await run([discardCache, { sql: move }])
  return true
}
