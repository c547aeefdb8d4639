import type { FastifyInstance } from 'fastify'
import type { Table } from '../../db/catalog/tables.js'
import { type ListedColumn, type ListedReport, listedColumns } from '../../routes/listings.js'
import {
  IMPORT_PARAMETERS,
  ORDER_PARAMETER,
  SNAPSHOT_PARAMETER,
  STREAM_PARAMETERS,
} from '../../core/query/pairs.js'
import type { Snapshots } from '../../db/snapshots/snapshots.js'
import { MODIFIERS } from '../../core/query/parse-query.js'
import { SCHEMA_PARAMETER } from '../../core/query/schema-parameter.js'
import type { ReportShelf } from '../../routes/reports.js'
import type { Config } from './config/config.js'
import type { Format } from '../formats/format.js'
import { FORMATS } from '../formats/index.js'
import { ndjsonReader } from '../formats/ndjson/reader.js'
import { isUploadable } from '../formats/reader.js'
import { openStreams } from '../plugin/open-streams.js'
import { streamContent } from '../schema/describe-stream.js'
import { FORM_TYPE, MAX_QUERY_BYTES } from './query-body.js'
import { sendText } from './send-text.js'
import { VERSION } from './version.js'
import { LISTED_TABLE, listOf } from './listing-schema.js'
import type { Loaded } from './loaded.js'
import { count, parameter, sharedParameters, text } from './openapi-parameters.js'

const GRAMMAR = [...MODIFIERS, 'or', 'and', '_having', '_distinct', '_watch']
const HEADERS = ['Prefer', 'Range']
const ERROR = {
  description: 'An error before the first row',
  content: {
    'application/json': {
      schema: {
        type: 'object',
        required: ['statusCode', 'code', 'message'],
        properties: {
          statusCode: { type: 'integer' },
          code: text,
          message: text,
          hint: text,
          requestId: text,
        },
      },
    },
  },
}

const LIST = jsonBody(listOf({ type: 'object' }))
const TABLES = jsonBody(listOf(LISTED_TABLE))
const URLS = jsonBody({ type: 'array', items: text })
const CATALOG_PATHS = {
  '/schemas': { get: operation('Catalog', 'The schemas that are served', [], LIST) },
  '/tables': {
    get: operation('Catalog', 'The tables and views that you may read', [SCHEMA_PARAMETER], TABLES),
  },
  '/reports': { get: operation('Catalog', 'The reports that you may run', [], LIST) },
}
const WATCHED_URLS = {
  ...parameter('watches', 'A name for each watch, and the path and query of its table or report.', {
    type: 'object',
    additionalProperties: text,
  }),
  required: true,
  style: 'form',
  explode: true,
}
const WATCH_PATHS = {
  '/watch': {
    get: operation('Live', 'Several watches in one event stream', [WATCHED_URLS, '_watch'], {
      'text/event-stream': { schema: text },
    }),
  },
}
const LINK_REQUEST = {
  type: 'object',
  required: ['url'],
  additionalProperties: false,
  properties: {
    url: { ...text, description: 'The path and query of a table or report.' },
    expiresIn: { type: 'integer', minimum: 1, description: 'In seconds.' },
  },
}
const LINK_PATHS = {
  '/links': {
    get: operation(
      'Links',
      'The longest life of a link, in seconds',
      [],
      jsonBody({ type: 'object', properties: { maxExpiresIn: count } }),
    ),
    post: {
      ...operation(
        'Links',
        'Make a URL that gives one read without credentials',
        [],
        jsonBody({ type: 'object', properties: { url: text, expiresAt: text } }),
        201,
      ),
      requestBody: { required: true, content: jsonBody(LINK_REQUEST) },
    },
  },
}
const SNAPSHOT = {
  type: 'object',
  required: ['id', 'expiresAt'],
  properties: { id: text, expiresAt: { ...text, format: 'date-time' } },
}
const SNAPSHOT_OPTIONS = {
  type: 'object',
  additionalProperties: false,
  properties: {
    expiresIn: { type: 'integer', minimum: 1, description: "Seconds, up to the server's limit." },
  },
}
const SNAPSHOT_ID = { ...parameter('id', 'As it was given.', text, 'path'), required: true }
const SNAPSHOT_PATHS = {
  '/snapshots': {
    post: {
      ...operation('Snapshots', 'Keep this moment open for reads', [], jsonBody(SNAPSHOT), 201),
      requestBody: { content: jsonBody(SNAPSHOT_OPTIONS) },
    },
  },
  '/snapshots/{id}': {
    delete: operation('Snapshots', 'End a snapshot', [SNAPSHOT_ID], undefined, 204),
  },
}
const QUERY_BODY = {
  description: `The parameters of the GET request, in at most ${MAX_QUERY_BYTES} bytes.`,
  content: { [FORM_TYPE]: { schema: { type: 'object', additionalProperties: text } } },
}
const COMPONENTS = {
  requestBodies: { Query: QUERY_BODY },
  responses: { Error: ERROR },
  securitySchemes: {
    bearer: { type: 'http', scheme: 'bearer' },
    apiKey: { type: 'apiKey', in: 'header', name: 'X-API-Key' },
  },
}

/** Adds `/openapi.json`, which describes what the caller can read at that moment. */
export function addOpenApi(
  app: FastifyInstance,
  loaded: Loaded,
  shelf: ReportShelf,
  snapshots: Snapshots,
): void {
  app.get('/openapi.json', async ({ scope }, reply) => {
    const { config, credentials } = loaded
    const head = {
      openapi: '3.2.0',
      info: {
        title: 'Rowstream',
        version: VERSION,
        description: `The schema \`${scope.schema}\`, as streams of rows.`,
      },
      // Relative to this document, so that it holds behind a proxy's prefix.
      servers: [{ url: '.' }],
      security: credentials.areNeeded ? [{ bearer: [] }, { apiKey: [] }] : [],
    }
    const reports = await shelf.list(scope, reply.signal)
    const paths = {
      ...CATALOG_PATHS,
      ...WATCH_PATHS,
      ...(config.links.secret !== undefined && LINK_PATHS),
      ...(snapshots.allows(scope.role) && SNAPSHOT_PATHS),
    }
    const texts = documentTexts(head, paths, scope.eachTable(reply.signal), reports, config)
    return sendText(reply.type('application/json; charset=utf-8'), texts, openStreams(app))
  })
}

/** An object's JSON without its braces. */
const membersOf = (object: object): string => JSON.stringify(object).slice(1, -1)

/**
 * The document, a table at a time. Only the text of each table's row schema is kept, for the
 * components at the end.
 */
async function* documentTexts(
  head: object,
  fixedPaths: object,
  tables: AsyncIterable<Table>,
  reports: readonly ListedReport[],
  { allowImport }: Config,
): AsyncGenerator<string> {
  yield `{${membersOf(head)},"paths":{${membersOf(fixedPaths)}`
  const schemas: string[] = []
  for await (const table of tables) {
    const columns = listedColumns(table)
    const component = /^[\w.-]+$/.test(table.name)
      ? `table.${table.name}`
      : `table-${schemas.length}`
    schemas.push(membersOf({ [component]: rowSchema(columns) }))
    yield `,${membersOf(Object.fromEntries(tablePaths(table, columns, component, allowImport)))}`
  }
  for (const report of reports) yield `,${membersOf(Object.fromEntries(reportPaths(report)))}`
  const components = { parameters: sharedParameters(allowImport), ...COMPONENTS }
  yield `},"components":{${membersOf(components)},"schemas":{`
  for (const [index, schema] of schemas.entries()) yield index === 0 ? schema : `,${schema}`
  yield '}}}'
}

function tablePaths(
  { name, comment, tracked }: Table,
  columns: readonly ListedColumn[],
  component: string,
  allowImport: boolean,
): [string, object][] {
  const segment = encodeURIComponent(name)
  const content = streamContent({ $ref: `#/components/schemas/${component}` })
  // Spelled out in one place, for programs that read a table's columns there and follow no
  // references.
  const [lines] = ndjsonReader.mediaTypes
  const spelledOut = { ...content, [lines]: { ...content[lines], itemSchema: rowSchema(columns) } }
  const only = (keep: (format: Format) => boolean): object => {
    const types = FORMATS.filter(keep).map((format) => format.mediaTypes[0])
    return Object.fromEntries(types.map((type) => [type, content[type]]))
  }
  const filters = filtersOn(columns, [])
  const get = operation(
    'Tables',
    comment ?? `The rows of ${name}`,
    [...filters, ...grammarFor(columns), SNAPSHOT_PARAMETER, ...HEADERS, ...STREAM_PARAMETERS],
    spelledOut,
  )
  const post = {
    ...operation(
      'Tables',
      `Import rows into ${name}, all or nothing`,
      [...IMPORT_PARAMETERS, 'Prefer'],
      jsonBody({
        type: 'object',
        properties: {
          inserted: count,
          updated: count,
          skipped: count,
          notes: { type: 'array', items: { type: 'string' } },
        },
      }),
      201,
    ),
    requestBody: { required: true, content: only(isUploadable) },
  }
  const follow = operation(
    'Live',
    `The rows of ${name}, then each insert and update`,
    [...filters, 'select', 'or', 'and', '_from', ...freeOf(columns, ['_poll']), 'Last-Event-ID'],
    only((format) => format.live !== undefined),
  )
  const parts = operation(
    'Parts',
    `URLs whose rows, in sequence, are those of ${name}`,
    ['n', ORDER_PARAMETER, SNAPSHOT_PARAMETER],
    URLS,
  )
  return [
    [`/tables/${segment}`, allowImport ? { get, post } : { get }],
    queryPath(`/tables/${segment}`, 'Tables', content, HEADERS),
    [`/tables/${segment}/parts`, { get: parts }],
    queryPath(`/tables/${segment}/parts`, 'Parts', URLS, []),
    ...(tracked ? [[`/live/${segment}`, { get: follow }] as [string, object]] : []),
  ]
}

function reportPaths({
  name,
  description,
  parameters,
  columns,
  queryable,
}: ListedReport): [string, object][] {
  const own = parameters.map(({ name, type, required, default: fallback, enum: values }) => ({
    ...parameter(name, `Of type \`${type}\`.`, {
      ...text,
      default: fallback ?? undefined,
      enum: values,
    }),
    required,
  }))
  const grammar = queryable
    ? [
        ...filtersOn(
          columns,
          parameters.map((taken) => taken.name),
        ),
        ...grammarFor([...columns, ...parameters]),
        SNAPSHOT_PARAMETER,
        ...HEADERS,
      ]
    : ['limit']
  const path = `/reports/${encodeURIComponent(name)}`
  const content = streamContent(rowSchema(columns))
  const all = [...own, ...grammar, ...STREAM_PARAMETERS]
  return [
    [path, { get: operation('Reports', description || name, all, content) }],
    queryPath(path, 'Reports', content, queryable ? HEADERS : []),
  ]
}

/** The same read as a GET of `path`, with its query in the body. */
function queryPath(
  path: string,
  tag: string,
  content: object,
  headers: string[],
): [string, object] {
  const post = operation(tag, `As GET ${path}, for a query too long for a URL`, headers, content)
  const requestBody = { $ref: '#/components/requestBodies/Query' }
  return [`${path}/query`, { post: { ...post, requestBody } }]
}

function grammarFor(taken: readonly { name: string }[]): string[] {
  return [...GRAMMAR, ...freeOf(taken, [ORDER_PARAMETER, '_fill', '_week_start', '_poll'])]
}

/** A name can be described only once, and a column's filter comes first. */
function freeOf(taken: readonly { name: string }[], parameters: string[]): string[] {
  return parameters.filter((parameter) => !taken.some(({ name }) => name === parameter))
}

function filtersOn(columns: readonly ListedColumn[], taken: readonly string[]): object[] {
  const reserved = [...GRAMMAR, ...STREAM_PARAMETERS, SNAPSHOT_PARAMETER, '_from', ...taken]
  return columns
    .filter(({ name }) => !reserved.includes(name))
    .map((column) => {
      const facts = `A filter on this \`${column.type}\` column, such as \`eq.VALUE\`.`
      return parameter(column.name, described(column, facts))
    })
}

/** A name among `parameters` stands for one of the shared ones. */
function operation(
  tag: string,
  summary: string,
  parameters: (string | object)[],
  content: object | undefined,
  status = 200,
): object {
  return {
    tags: [tag],
    summary,
    parameters: parameters.map((given) =>
      typeof given === 'string' ? { $ref: `#/components/parameters/${given}` } : given,
    ),
    responses: {
      [status]: { description: 'Success', content },
      default: { $ref: '#/components/responses/Error' },
    },
  }
}

function jsonBody(schema: object): object {
  return { 'application/json': { schema } }
}

function rowSchema(columns: readonly ListedColumn[]): object {
  const properties = columns.map((column) => [
    column.name,
    {
      description: described(column, column.type),
      type: jsonTypeOf(column),
      enum: valuesOf(column),
    },
  ])
  return { type: 'object', properties: Object.fromEntries(properties) as object }
}

/** With the column's comment before `facts`. */
function described({ description }: ListedColumn, facts: string): string {
  return description ? `${description}\n\n${facts}` : facts
}

function valuesOf({ enum: labels, json, nullable }: ListedColumn): unknown[] | undefined {
  if (!labels || json !== 'string') return undefined
  return nullable ? [...labels, null] : [...labels]
}

function jsonTypeOf({ json, nullable }: ListedColumn): string | string[] | undefined {
  if (json === 'any') return undefined
  const types: string[] = [json]
  // NaN and the infinities are strings.
  if (json === 'number') types.push('string')
  if (nullable) types.push('null')
  return types.length > 1 ? types : json
}
