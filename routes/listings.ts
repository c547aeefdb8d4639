import { type Table, type TableColumn, visibleColumns } from '../db/catalog/tables.js'
import { type ColumnType, isJson } from '../db/catalog/column-types.js'
import type { ComputedColumn } from '../db/catalog/computed-columns.js'
import { relationshipName } from '../db/catalog/choose-relationship.js'
import type { Hop, Relationship } from '../db/catalog/relationships.js'
import type { TableInFull } from '../db/catalog/scope.js'
import type { Report } from '../db/reports/report.js'

/** How a value is written in JSON. `any` is for `json`, composites and the like. */
export type JsonKind = 'integer' | 'number' | 'boolean' | 'string' | 'array' | 'any'

export interface ListedColumn {
  name: string
  /** PostgreSQL's name. */
  type: string
  /** If that is a domain, the name of the type behind it. */
  baseType?: string
  json: JsonKind
  nullable: boolean
  /** Its comment. */
  description?: string
  /** The labels of an enum, or of an array's. */
  enum?: readonly string[]
  /** Present only if rows cannot be ordered by it. */
  sortable?: false
}

interface ListedParameter {
  name: string
  type: string
  required: boolean
  default?: string | null
  /** The only values that it takes. */
  enum?: readonly string[]
}

/** A foreign key, in the direction in which it is followed. */
interface ListedHop {
  /** Null if it belongs to a hidden table behind a view. */
  constraint: string | null
  columns: Hop['columns']
}

export interface ListedRelationship extends ListedHop {
  /** What to type in `select`, or null if nothing tells it from another. */
  name: string | null
  table: string
  cardinality: Relationship['cardinality']
  /** With a junction, the foreign key above leads to it, and this one on from it. */
  junction: (ListedHop & { table: string }) | null
}

/** An item of `GET /schemas`. */
export interface ListedSchema {
  name: string
  /** The zone of reads that name none, if the server has one. */
  timeZone?: string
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
  relationships: ListedRelationship[]
  computedColumns: ListedColumn[]
}

/** An item of `GET /reports`. */
export interface ListedReport {
  name: string
  description: string
  parameters: ListedParameter[]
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

/** `json` is ordered as `jsonb`. */
function sortable(type: ColumnType): false | undefined {
  return type.unordered && !isJson(type) ? false : undefined
}

function listedColumn(column: TableColumn | ComputedColumn, nullable: boolean): ListedColumn {
  const { name, declaredType, baseType, type } = column
  return {
    name,
    type: declaredType,
    baseType: baseType ?? undefined,
    json: jsonKind(type),
    nullable,
    description: ('comment' in column && column.comment) || undefined,
    enum: type.labels ?? undefined,
    sortable: sortable(type),
  }
}

export function listedColumns(table: Table): ListedColumn[] {
  return visibleColumns(table).map((column) => listedColumn(column, column.nullable))
}

function listedHop({ constraint, constraintIsHidden, columns }: Hop): ListedHop {
  return { constraint: constraintIsHidden ? null : constraint, columns }
}

function listedRelationships(origin: string, all: readonly Relationship[]): ListedRelationship[] {
  return all.map((relationship) => {
    const { table, cardinality, hops } = relationship
    const onward = hops.at(1)
    return {
      name: relationshipName(origin, all, relationship),
      table,
      cardinality,
      ...listedHop(hops[0]),
      junction: onward ? { table: hops[0].table, ...listedHop(onward) } : null,
    }
  })
}

export function listedTable({ table, relationships, computedColumns }: TableInFull): ListedTable {
  const { name, schema, kind, comment, keys, claimedKey, estimatedRows, tracked } = table
  return {
    name,
    schema,
    kind,
    description: comment,
    columns: listedColumns(table),
    key: claimedKey ?? keys[0] ?? null,
    estimatedRows,
    live: tracked,
    relationships: listedRelationships(name, relationships),
    computedColumns: computedColumns.map((column) => listedColumn(column, true)),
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
      enum: (type.kind === 'e' && type.labels) || undefined,
    })),
    columns: columns.map(({ name, type }) => ({
      name,
      type: type.name,
      json: jsonKind(type),
      nullable: true,
      enum: type.labels ?? undefined,
      sortable: sortable(type),
    })),
    key: key ?? null,
    queryable: true,
  }
}
