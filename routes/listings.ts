import { type Table, visibleColumns } from '../db/catalog/tables.js'
import type { ColumnType } from '../db/catalog/column-types.js'
import type { Report } from '../db/reports/report.js'

/** How a value is written in JSON. `any` is for `json`, composites and the like. */
export type JsonKind = 'integer' | 'number' | 'boolean' | 'string' | 'array' | 'any'

export interface ListedColumn {
  name: string
  /** PostgreSQL's name. */
  type: string
  json: JsonKind
  nullable: boolean
}

/** An item of `GET /tables`. */
export interface ListedTable {
  name: string
  schema: string
  kind: Table['kind']
  description: string | null
  columns: ListedColumn[]
  key: readonly string[] | null
  estimatedRows: number | null
  /** Whether `/live` can follow it. */
  live: boolean
}

/** An item of `GET /reports`. */
export interface ListedReport {
  name: string
  description: string
  parameters: { name: string; type: string; required: boolean; default?: string | null }[]
  columns: ListedColumn[]
  key: readonly string[] | null
  /**
   * Whether the query grammar applies to its output. Otherwise it takes only its parameters and
   * `limit`.
   */
  queryable: boolean
}

const KINDS: Record<string, JsonKind> = {
  int2: 'integer',
  int4: 'integer',
  int8: 'integer',
  float4: 'number',
  float8: 'number',
  numeric: 'number',
  bool: 'boolean',
  json: 'any',
  jsonb: 'any',
}

function jsonKind({ name, category, structured }: ColumnType): JsonKind {
  if (category === 'A') return 'array'
  if (structured) return 'any'
  return Object.hasOwn(KINDS, name) ? KINDS[name] : 'string'
}

export function listedTable(table: Table): ListedTable {
  const { name, schema, kind, comment, keys, estimatedRows, tracked } = table
  const columns = visibleColumns(table).map(({ name, declaredType, type, nullable }) => ({
    name,
    type: declaredType,
    json: jsonKind(type),
    nullable,
  }))
  return {
    name,
    schema,
    kind,
    description: comment,
    columns,
    key: keys[0] ?? null,
    estimatedRows,
    live: tracked,
  }
}

export function listedReport({
  name,
  description,
  parameters,
  columns,
  key,
}: Report): ListedReport {
  return {
    name,
    description,
    parameters: parameters.map(({ name, type, default: fallback }) => ({
      name,
      type: type.name,
      required: fallback === undefined,
      default: fallback,
    })),
    columns: columns.map(({ name, type }) => ({
      name,
      type: type.name,
      json: jsonKind(type),
      nullable: true,
    })),
    key: key ?? null,
    queryable: true,
  }
}
