import { mayBeStale, schemaChanged } from '../database-errors.js'
import type { Link } from '../link.js'
import type { Statement } from '../wire/exchange.js'
import { type Row, rowDecoder } from '../wire/row-decoder.js'
import { copyRows, rowEncoder, type RowLayout } from '../wire/row-encoder.js'
import { Backlog } from './backlog.js'
import { choosePaging } from './choose-paging.js'
import { countStatements } from './count.js'
import { KeysetWalk } from './keyset-walk.js'
import { type Job, produceFetches, producePages, produceStatement } from './producers.js'
import { ResultShape } from './result-shape.js'
import type { Reading, ReadRequest } from './row-source.js'
import type { Selection } from './selection.js'

/** Makes the selection from what the link's cache knows of the database. It is asked again if that proves stale. */
export type Select = () => Promise<Selection>

/** A selection's rows as bytes in the requested layout. */
export async function readBytes(link: Link, select: Select, request: ReadRequest): Promise<Reading> {
  const { shape, paging, backlog, selection } = await withFreshRetry(link, async () =>
    start(link, narrow(await select(), request), request.signal, request.layout, request.reconnectedAfter))
  return { names: shape.names, key: shape.key, paging: paging.kind, resumed: selection.after !== undefined, chunks: backlog }
}

/** A selection's rows as batches of objects. */
export async function* readObjects(link: Link, select: Select, signal?: AbortSignal): AsyncGenerator<Row[]> {
  const controller = new AbortController()
  const abort = (): void => controller.abort(signal?.reason)
  signal?.throwIfAborted()
  signal?.addEventListener('abort', abort)
  let job: Job | undefined
  try {
    job = await withFreshRetry(link, async () => start(link, await select(), controller.signal))
    const decode = rowDecoder(job.shape.names, job.shape.types.map((type) => type.oid))
    for (let last = false; !last;) {
      const chunk = await job.backlog.next()
      signal?.throwIfAborted()
      last = chunk.last
      yield decode(chunk.bytes)
    }
  } finally {
    // Leaving a loop early must not cancel a statement in the user's transaction.
    if (link.kind === 'pool') controller.abort()
    await job?.backlog.close()
    signal?.removeEventListener('abort', abort)
  }
}

/** Tries once more, with nothing cached, if `attempt` fails in a way that a changed schema could explain. */
export async function withFreshRetry<T>(link: Link, attempt: () => Promise<T>): Promise<T> {
  try {
    return await attempt()
  } catch (error) {
    if (link.kind !== 'pool' || !mayBeStale(error)) throw error
    link.cache.clear()
    return attempt()
  }
}

function narrow(selection: Selection, { fields, maxRows, reconnectedAfter }: ReadRequest): Selection {
  let { columns, limit, offset } = selection
  if (fields) columns = columns.filter((column) => fields.includes(column.name))
  if (reconnectedAfter !== undefined) {
    offset = 0
    if (limit !== undefined) limit = Math.max(0, limit - reconnectedAfter)
  }
  if (maxRows !== undefined) limit = Math.min(limit ?? Infinity, maxRows)
  return { ...selection, columns, limit, offset }
}

async function start(link: Link, selection: Selection, signal: AbortSignal, layout?: RowLayout, rowsSoFar?: number): Promise<Job> {
  const shape = await ResultShape.of(link, selection, layout, signal)
  const walk = new KeysetWalk(selection, shape.terms, shape.selectList, shape.start(selection.after))
  const paging = await choosePaging(link, selection, shape.terms, signal)
  const encode = layout ? rowEncoder(shape.forEncoder(selection.limit !== undefined), layout) : copyRows
  const backlog = new Backlog(encode, { rows: rowsSoFar, positionPrefix: selection.positionPrefix })
  const result: Job['result'] = {
    binary: shape.cells.map((cell) => cell.codec.binary),
    onFields(fields) {
      if (shape.cells.some(({ oid }, index) => oid !== undefined && oid !== fields[index].type)) throw schemaChanged()
    },
  }
  const opening = [...basisCheck(link, selection), ...countStatements(selection)]
  const job: Job = { link, selection, shape, paging, walk, backlog, signal, opening, result }
  backlog.fillBy((paging.kind === 'keyset' ? producePages : link.kind === 'pinned' ? produceFetches : produceStatement)(job))
  await backlog.ready()
  return job
}

/** A column added a moment ago must not go missing because the cache has yet to hear of it. */
function basisCheck(link: Link, { basis }: Selection): Statement[] {
  if (!basis || link.kind !== 'pool') return []
  const onFields: Statement['onFields'] = (fields) => {
    if (fields.length !== basis.names.length || fields.some(({ name }, index) => name !== basis.names[index])) throw schemaChanged()
  }
  return [{ sql: basis.sql, describeOnly: true, onFields }]
}
