import type { FastifyInstance } from 'fastify'
import { UPLOAD_PARAMETERS } from '../../db/import/upload.js'
import { type ListedColumn, type ListedReport, type ListedTable, listedTable } from '../../db/listings.js'
import { MODIFIERS, STREAM_PARAMETERS } from '../../db/query/parse-query.js'
import type { ReportShelf } from '../../routes/reports.js'
import { type Config, hasCredentials } from '../config.js'
import { FORMATS } from '../formats/index.js'
import { streamContent } from '../plugin/route-schemas.js'
import { VERSION } from '../version.js'

const text = { type: 'string' }
const count = { type: 'integer', minimum: 0 }
const parameter = (name: string, description: string, schema: object = text, place = 'query'): object => ({ name, in: place, description, schema })
const oneOf = (...values: string[]): object => ({ ...text, enum: values })

const PARAMETERS = Object.fromEntries(([
  ['select', 'Columns, as in `id,name:title,total::text`.'],
  ['order', 'As in `created_at.desc,id`.'],
  ['limit', 'The most rows to send.', count],
  ['offset', 'Rows to skip.', count],
  ['or', 'Conditions of which one must hold, as in `(id.lt.5,id.gt.90)`.'],
  ['and', 'Conditions that must all hold.'],
  ['_format', 'Wins over `Accept`.', oneOf(...FORMATS.map(({ name }) => name))],
  ['_after', 'The last row received, as JSON, or its key values as a JSON array.'],
  ['_download', 'Save the body as a file of this name.'],
  ['_csv', 'Turns off the guard against spreadsheet formulas.', oneOf('raw')],
  ['_from', 'Whether to send the rows that are there first.', oneOf('start', 'now')],
  ['_path', 'Where the array is, in a JSON object.'],
  ['_encoding', 'The encoding of the file, such as `windows-1250`.'],
  ['_dates', 'How to read 03/04/2024.', oneOf('dmy', 'mdy')],
  ['_decimal', 'The decimal mark.', oneOf('point', 'comma')],
  ['_blank', 'What a row of empty cells is.', oneOf('skip', 'null')],
  ['n', 'The most parts to make.', { type: 'integer', minimum: 1, maximum: 256, default: 8 }],
  ['Prefer', '`snapshot`, `count=exact`, `count=planned` or `count=estimated`.', text, 'header'],
  ['Last-Event-ID', 'The id of the last event received.', text, 'header'],
] as Parameters<typeof parameter>[]).map((row) => [row[0], parameter(...row)]))

const GRAMMAR = [...MODIFIERS, 'or', 'and', 'Prefer']
const ERROR = {
  description: 'An error before the first row',
  content: {
    'application/json': {
      schema: { type: 'object', required: ['statusCode', 'code', 'message'], properties: { statusCode: { type: 'integer' }, code: text, message: text, hint: text, requestId: text } },
    },
  },
}

/** Adds `/openapi.json`, which describes what the caller can read at that moment. */
export function addOpenApi(app: FastifyInstance, config: Config, shelf: ReportShelf): void {
  app.get('/openapi.json', async ({ scope }, { signal }) => {
    const tables = (await scope.tables(signal)).map(listedTable)
    const reports = await shelf.list(scope, signal)
    const paths = [
      ['/tables', { get: operation('Catalog', 'The tables and views that you may read', [], jsonBody({ type: 'array', items: { type: 'object' } })) }],
      ['/reports', { get: operation('Catalog', 'The reports that you may run', [], jsonBody({ type: 'array', items: { type: 'object' } })) }],
      ...tables.flatMap((table) => tablePaths(table, config.allowImport)),
      ...reports.map(reportPath),
    ]
    return {
      openapi: '3.2.0',
      info: { title: 'Rowstream', version: VERSION, description: `The schema \`${scope.schema}\`, as streams of rows.` },
      // Relative to this document, so that it holds behind a proxy's prefix.
      servers: [{ url: '.' }],
      security: hasCredentials(config) ? [{ bearer: [] }, { apiKey: [] }] : [],
      paths: Object.fromEntries(paths) as object,
      components: {
        parameters: PARAMETERS,
        responses: { Error: ERROR },
        securitySchemes: { bearer: { type: 'http', scheme: 'bearer' }, apiKey: { type: 'apiKey', in: 'header', name: 'X-API-Key' } },
      },
    }
  })
}

function tablePaths({ name, description, columns, live }: ListedTable, allowImport: boolean): [string, object][] {
  const segment = encodeURIComponent(name)
  const content = streamContent(rowSchema(columns))
  const only = (keep: (type: string) => boolean): object => Object.fromEntries(Object.entries(content).filter(([type]) => keep(type)))
  const filters = filtersOn(columns, [])
  const get = operation('Tables', description ?? `The rows of ${name}`, [...filters, ...GRAMMAR, ...STREAM_PARAMETERS], content)
  const post = {
    ...operation('Tables', `Import rows into ${name}, all or nothing`, UPLOAD_PARAMETERS, jsonBody({ type: 'object', properties: { inserted: count } }), 201),
    requestBody: { required: true, content: only((type) => type !== 'text/event-stream') },
  }
  const follow = operation('Live', `The rows of ${name}, then each insert and update`, [...filters, 'select', 'or', 'and', '_from', 'Last-Event-ID'], only((type) => /ndjson|jsonl|event/.test(type)))
  return [
    [`/tables/${segment}`, allowImport ? { get, post } : { get }],
    [`/tables/${segment}/parts`, { get: operation('Parts', `URLs whose rows, in sequence, are those of ${name}`, ['n'], jsonBody({ type: 'array', items: text })) }],
    ...(live ? [[`/live/${segment}`, { get: follow }] as [string, object]] : []),
  ]
}

function reportPath({ name, description, parameters, columns, queryable }: ListedReport): [string, object] {
  const own = parameters.map(({ name, type, required, default: fallback }) =>
    ({ ...parameter(name, `Of type \`${type}\`.`, { ...text, default: fallback ?? undefined }), required }))
  const grammar = queryable ? [...filtersOn(columns, parameters.map((taken) => taken.name)), ...GRAMMAR] : ['limit']
  return [`/reports/${encodeURIComponent(name)}`, { get: operation('Reports', description || name, [...own, ...grammar, ...STREAM_PARAMETERS], streamContent(rowSchema(columns))) }]
}

function filtersOn(columns: readonly ListedColumn[], taken: readonly string[]): object[] {
  return columns
    .filter(({ name }) => ![...GRAMMAR, ...STREAM_PARAMETERS, '_from', ...taken].includes(name))
    .map(({ name, type }) => parameter(name, `A filter on this \`${type}\` column, such as \`eq.VALUE\`.`))
}

/** A name among `parameters` stands for one of the shared ones. */
function operation(tag: string, summary: string, parameters: (string | object)[], content: object, status = 200): object {
  return {
    tags: [tag],
    summary,
    parameters: parameters.map((given) => (typeof given === 'string' ? { $ref: `#/components/parameters/${given}` } : given)),
    responses: { [status]: { description: 'Success', content }, default: { $ref: '#/components/responses/Error' } },
  }
}

function jsonBody(schema: object): object {
  return { 'application/json': { schema } }
}

function rowSchema(columns: readonly ListedColumn[]): object {
  const properties = columns.map(({ name, type, json, nullable }) => {
    // NaN and the infinities are strings.
    const types = [json, ...(json === 'number' ? ['string'] : []), ...(nullable ? ['null'] : [])]
    return [name, { description: type, type: json === 'any' ? undefined : types.length > 1 ? types : json }]
  })
  return { type: 'object', properties: Object.fromEntries(properties) as object }
}
