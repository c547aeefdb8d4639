import type {
  ListedColumn,
  ListedRelationship,
  ListedReport,
  ListedTable,
} from '../../../routes/listings.js'
import { type Field, sameField } from './field.js'

export type Row = Record<string, unknown>

export interface TypedField extends Field {
  type: ListedColumn
}

/** A table or report, in the terms that the page needs. */
export interface Source {
  /** Such as `tables/orders`. */
  path: string
  group: 'Tables' | 'Reports'
  /** A table's. */
  schema?: string
  name: string
  about: string
  columns: ListedColumn[]
  /** Its columns, its computed columns, and the columns of its to-one relationships. */
  fields: TypedField[]
  relationships: ListedRelationship[]
  parameters: ListedReport['parameters']
  key: readonly string[] | null
  estimatedRows: number | null
  queryable: boolean
  live: boolean
}

/** The path of another table in the schema of the one at `path`. */
export function siblingPath(path: string, name: string): string {
  return path.slice(0, path.lastIndexOf('/') + 1) + encodeURIComponent(name)
}

export function sourcesOf(
  tables: ListedTable[],
  reports: ListedReport[],
  defaultSchema = tables.at(0)?.schema,
): Source[] {
  const pathOf = ({ schema, name }: ListedTable): string =>
    ['tables', ...(schema === defaultSchema ? [] : [schema]), name]
      .map(encodeURIComponent)
      .join('/')
  const byPath = new Map(tables.map((table) => [pathOf(table), table]))
  const columnsBeside = (table: ListedTable, name: string): ListedColumn[] =>
    byPath.get(siblingPath(pathOf(table), name))?.columns ?? []
  return [
    ...tables.map((table): Source => ({
      ...table,
      path: pathOf(table),
      group: 'Tables',
      about:
        table.description ??
        `${table.kind[0].toUpperCase()}${table.kind.slice(1)} in ${table.schema}`,
      fields: [
        ...fieldsOf([...table.columns, ...table.computedColumns]),
        ...table.relationships
          .filter(isToOne)
          .flatMap(({ name, table: other }) =>
            name === null ? [] : fieldsOf(columnsBeside(table, other), name),
          ),
      ],
      parameters: [],
      queryable: true,
    })),
    ...reports.map((report): Source => ({
      ...report,
      path: `reports/${encodeURIComponent(report.name)}`,
      group: 'Reports',
      about: report.description,
      fields: fieldsOf(report.columns),
      relationships: [],
      estimatedRows: null,
      live: false,
    })),
  ]
}

export function isToOne({ cardinality }: ListedRelationship): boolean {
  return cardinality.endsWith('-to-one')
}

export function typeOf(source: Source, field: Field | undefined): ListedColumn | undefined {
  return source.fields.find((known) => sameField(known, field))?.type
}

/** A domain is filtered, grouped and shown as the type behind it. */
function fieldsOf(columns: readonly ListedColumn[], via?: string): TypedField[] {
  return columns.map((listed) => ({
    column: listed.name,
    via,
    type: { ...listed, type: listed.baseType ?? listed.type },
  }))
}
