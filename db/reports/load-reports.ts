import { randomUUID } from 'node:crypto'
import { readdir, readFile } from 'node:fs/promises'
import path from 'node:path'
import pg from 'pg'
import { countLines } from '../../core/json/scan.js'
import { actsAsInstant, describeTyped } from '../catalog/column-types.js'
import { unambiguousMoment } from '../../core/text/url-moments.js'
import { decodeFile } from '../../core/text/decode-text.js'
import { hasCode, RowstreamError, shown } from '../../core/errors.js'
import { assertDistinctNames } from '../sql/source.js'
import { type Executor, queryJson } from '../connection/executor.js'
import {
  type ParameterDeclaration,
  parseReportFile,
  type ReportFile,
  ReportMistake,
} from './report-file.js'
import { type Report, reportColumns, type ReportParameter, wrapping } from './report.js'

/** Editors and macOS leave hidden companions beside a file, which this does not match. */
const REPORT_FILE = /^[^.~#].*\.sql$/i
const LEADING_COMMENTS = /^(?:\s|--.*)*/
const SYNTAX_ERROR = '42601'
const NOT_SUPPORTED = '0A000'

/**
 * Reads each `NAME.sql` in `folder` and has PostgreSQL check it, without running it. Throws naming
 * every broken one.
 */
export async function loadReports(
  executor: Executor,
  folder: string,
  warn: (message: string) => void,
): Promise<Report[]> {
  const entries = await readdir(folder).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`The reports folder ${folder} cannot be read (${error.code}).`)
  })
  const reports: Report[] = []
  const mistakes: string[] = []
  for (const entry of entries.filter((name) => REPORT_FILE.test(name)).sort()) {
    const file = path.join(folder, entry)
    try {
      const name = entry.slice(0, -'.sql'.length).normalize()
      const text = decodeFile(await readFile(file))
      const parsed = parseReportFile(text)
      reports.push(await check(executor, name, parsed))
      // A role may be yet to come, and until then the report is only kept from more callers.
      for (const { name, line } of await missingRoles(executor, parsed)) {
        warn(
          `The report ${file} is for the role ${shown(name)} at line ${line}, and there is none.`,
        )
      }
    } catch (error) {
      if (hasCode(error, 'DATABASE_UNAVAILABLE')) throw error
      mistakes.push(describeMistake(file, error))
    }
  }
  if (mistakes.length > 0) throw new Error(mistakes.join('\n'))
  return reports
}

async function missingRoles(
  executor: Executor,
  { roles = [] }: ReportFile,
): Promise<NonNullable<ReportFile['roles']>> {
  if (roles.length === 0) return []
  const known = await queryJson<string[]>(executor, {
    sql: 'select json_agg(rolname) from pg_roles',
  })
  return roles.filter(({ name }) => !known.includes(name))
}

function describeMistake(file: string, error: unknown): string {
  const broken = `The report ${file} is broken`
  if (error instanceof ReportMistake) return `${broken} at line ${error.line}: ${error.message}.`
  const { message, hint = '' } = error as RowstreamError
  return `${broken}: ${message} ${hint}`.trim()
}

async function check(
  executor: Executor,
  name: string,
  { description, parameters: declared, key, roles, maxAge, sql }: ReportFile,
): Promise<Report> {
  const parameters: ReportParameter[] = []
  for (const declaration of declared) parameters.push(await checkParameter(executor, declaration))

  const [before, after] = wrapping(declared.map(({ type }) => type))
  const from = before + sql + after
  const lead = 'select t.* from '
  const firstLine = 1 + countLines(LEADING_COMMENTS.exec(sql)?.[0] ?? '')
  const lineOf = ({ position }: pg.DatabaseError): number => {
    if (!position) return firstLine
    // PostgreSQL counts whole characters, from 1.
    const characters = [...(lead + before + sql.trimEnd())]
    return 1 + countLines(characters.slice(0, Number(position) - 1).join(''))
  }
  const columns = await describeTyped(executor, { sql: lead + from }).catch((error: unknown) => {
    throw located(error, lineOf)
  })
  const names = columns.map((column) => column.name)
  assertDistinctNames(names, (message) => new ReportMistake(message.slice(0, -1), firstLine))
  const missing = key?.names.find((column) => !names.includes(column))
  if (key && missing !== undefined) {
    throw new ReportMistake(
      `the key ${shown(missing)} is not among the columns (${names.join(', ')})`,
      key.line,
    )
  }
  return {
    name,
    version: randomUUID(),
    description,
    parameters,
    key: key?.names,
    roles: roles?.map((role) => role.name),
    maxAge,
    columns: reportColumns(columns, from),
    from,
  }
}

async function checkParameter(
  executor: Executor,
  { name, type: declared, default: fallback, line }: ParameterDeclaration,
): Promise<ReportParameter> {
  try {
    const sql = `select $1::${declared}`
    const [{ type }] = await describeTyped(executor, { sql })
    if (typeof fallback === 'string') {
      const readAs = actsAsInstant(type, executor.timestampZone) ? 'timestamptz' : type.name
      const value = type.temporal ? unambiguousMoment(fallback, readAs, 'the default') : fallback
      await executor.run([{ sql, values: [value] }])
    }
    return { name, type, default: fallback }
  } catch (error) {
    const isUnclear = hasCode(error, 'AMBIGUOUS_DATE', 'BAD_VALUE') && error.cause === undefined
    if (!isUnclear) throw located(error, () => line)
    throw new ReportMistake(`${error.message} ${error.hint ?? ''}`.replace(/\. ?$/, ''), line)
  }
}

/** PostgreSQL's own words are for the operator, who wrote the file. */
function located(error: unknown, lineOf: (cause: pg.DatabaseError) => number): unknown {
  if (!(error instanceof RowstreamError) || error.code === 'DATABASE_UNAVAILABLE') return error
  const { cause } = error
  if (!(cause instanceof pg.DatabaseError)) return error
  const mayBeNoQuery = cause.code === SYNTAX_ERROR || cause.code === NOT_SUPPORTED
  const advice = mayBeNoQuery ? ' (a report is one query that only reads)' : ''
  return new ReportMistake(cause.message + advice, lineOf(cause))
}
