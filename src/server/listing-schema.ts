// The JSON Schema of routes/listings.ts's `ListedTable`, for the OpenAPI document.

const text = { type: 'string' }
const flag = { type: 'boolean' }
const textOrNull = { type: ['string', 'null'] }

export function listOf(items: object): object {
  return { type: 'array', items }
}

function objectOf(required: Record<string, object>, optional: Record<string, object> = {}): object {
  return {
    type: 'object',
    required: Object.keys(required),
    properties: { ...required, ...optional },
  }
}

const COLUMN = objectOf(
  {
    name: text,
    type: { ...text, description: "PostgreSQL's name for it." },
    json: { enum: ['integer', 'number', 'boolean', 'string', 'array', 'any'] },
    nullable: flag,
  },
  {
    baseType: { ...text, description: 'If `type` is a domain, the type behind it.' },
    description: { ...text, description: 'Its comment.' },
    sortable: { ...flag, description: 'False if its type has no order, and otherwise absent.' },
    enum: {
      ...listOf(text),
      description: 'The labels of an enum, or of the elements of an array.',
    },
  },
)

const HOP = {
  constraint: { ...textOrNull, description: 'The foreign key. Null if its table is hidden.' },
  columns: listOf(objectOf({ from: text, to: text })),
}

const RELATIONSHIP = objectOf({
  name: {
    ...textOrNull,
    description: 'What to write in `select`. Null if nothing tells it from another.',
  },
  table: text,
  cardinality: { enum: ['many-to-one', 'one-to-one', 'one-to-many', 'many-to-many'] },
  ...HOP,
  junction: {
    ...objectOf({ table: text, ...HOP }),
    type: ['object', 'null'],
    description: 'The table that `columns` lead to, and the foreign key that leads on from it.',
  },
})

export const LISTED_TABLE = objectOf({
  name: text,
  schema: text,
  kind: { enum: ['table', 'partitioned table', 'view', 'materialized view', 'foreign table'] },
  description: textOrNull,
  columns: listOf(COLUMN),
  key: { type: ['array', 'null'], items: text },
  estimatedRows: { type: ['integer', 'null'] },
  live: flag,
  relationships: listOf(RELATIONSHIP),
  computedColumns: listOf(COLUMN),
})
