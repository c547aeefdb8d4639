import {
  actsAsInstant,
  type ColumnType,
  describeTyped,
  TIMESTAMPTZ,
} from '../catalog/column-types.js'
import { TRACKING_COLUMN } from '../catalog/tables.js'
import { RowstreamError, shown } from '../../core/errors.js'
import type { Executor } from '../connection/executor.js'
import { Parameters } from '../sql/parameters.js'
import type { Rows } from '../../core/rows/row-source.js'
import type { Scope } from '../catalog/scope.js'
import type { WantedRows } from '../../core/query/wanted-rows.js'
import { type LookUp, readSource } from '../tables/read-table.js'
import type { Source } from '../sql/source.js'

export interface ReportParameter {
  name: string
  type: ColumnType
  /** Absent if the parameter is required. */
  default?: string | null
}

/** A saved query that PostgreSQL has accepted. */
export interface Report {
  name: string
  /** Another after each reload. */
  version: string
  description: string
  parameters: readonly ReportParameter[]
  key?: readonly string[]
  /** If set, it exists only for these roles and for the connection's own user. */
  roles?: readonly string[]
  /** How many seconds old a result may be, unless the request says. */
  maxAge?: number
  columns: readonly { name: string; type: ColumnType }[]
  /** Gives the report's rows under the alias `t`. */
  from: string
}

/**
 * The text before and after a report's SQL. Naming every parameter first fixes its type, even if
 * the SQL never uses it.
 */
export function wrapping(types: readonly string[]): [before: string, after: string] {
  const typed = types.map((type, index) => `$${index + 1}::${type}`).join(', ')
  return [typed ? `(select ${typed}) as parameters, (` : '(', '\n) as t']
}

/** `select *` also gives the column that tracking adds, which is sent only if the SQL names it. */
export function reportColumns<T extends { name: string }>(
  fields: readonly T[],
  sql: string,
): readonly T[] {
  if (sql.toLowerCase().includes(TRACKING_COLUMN)) return fields
  return fields.filter(({ name }) => name !== TRACKING_COLUMN)
}

/** By name, the text that a caller gave for a parameter, and its slot. */
type ReportValues = ReadonlyMap<string, { text: string | undefined; slot: number }>

/** `report` is asked for each time that the rows are read. */
export function readReport(
  scope: Scope,
  report: () => Report,
  values: ReportValues,
  wanted: WantedRows,
): Rows {
  const { name, version, maxAge } = report()
  const lookUp: LookUp = (executor, signal) => reportSource(executor, report(), values, signal)
  return readSource(scope, { id: `report ${version} ${name}`, lookUp, maxAge }, wanted)
}

function bindValues(
  report: Report,
  values: ReportValues,
  clockZone: string | undefined,
): Parameters {
  const parameters = new Parameters()
  for (const { name, type, default: fallback } of report.parameters) {
    const label = `the parameter ${shown(name)}`
    const given = values.get(name)
    const text = given?.text ?? fallback
    if (text === undefined) {
      throw new RowstreamError(
        'MISSING_PARAMETER',
        `The report ${shown(report.name)} needs ${label}, of type ${type.name}.`,
      )
    }
    const typed = actsAsInstant(type, clockZone) ? { type: TIMESTAMPTZ, clockZone } : { type }
    if (text === null) parameters.bind(null, label)
    else parameters.bindGiven({ text, ...typed, label, slot: given?.slot })
  }
  return parameters
}

async function reportSource(
  executor: Executor,
  report: Report,
  values: ReportValues,
  signal: AbortSignal,
): Promise<Source> {
  const parameters = bindValues(report, values, executor.timestampZone)
  // The tables behind it may have changed since it was loaded.
  const sql = `select t.* from ${report.from}`
  const fields = await describeTyped(executor, { sql }, signal)
  const names = fields.map(({ name }) => name)
  const { name, from, key } = report
  return {
    name,
    from,
    parameters,
    columns: reportColumns(fields, from).map((field) => ({ ...field, nullable: true })),
    forbidden: [],
    keys: key?.every((column) => names.includes(column)) ? [key] : [],
    provenKeys: [],
    basis: { sql, names },
  }
}

/** The reports that the executor's role may run. */
export async function permittedReports(
  executor: Executor,
  reports: readonly Report[],
  signal?: AbortSignal,
): Promise<Report[]> {
  const permitted: Report[] = []
  for (const report of reports) {
    // EXPLAIN checks privileges and runs nothing. Any other failure is for the report's own request
    // to tell.
    const statement = {
      sql: `explain select t.* from ${report.from}`,
      values: report.parameters.map((parameter) => parameter.default ?? null),
    }
    const refused =
      executor.role !== '' &&
      (await executor.run([statement], { signal }).then(
        () => false,
        (error: RowstreamError) => error.code === 'FORBIDDEN',
      ))
    if (!refused) permitted.push(report)
  }
  return permitted
}
