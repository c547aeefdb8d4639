import { mayBeStale } from '../connection/database-errors.js'
import type { Link } from '../connection/link.js'
import { type Row, rowDecoder } from '../wire/row-decoder.js'
import { Backlog } from './backlog.js'
import { KeysetWalk } from './keyset-walk.js'
import { type Plan, planRead } from './plan.js'
import { type Job, produceFetches, producePages, produceStatement } from './producers.js'
import type { Reading, ReadRequest } from '../../core/rows/row-source.js'
import type { Selection } from '../sql/selection.js'

/** Makes the selection from what the link's cache knows of the database. It is asked again if that proves stale. */
export type Select = () => Promise<Selection>

const isLasting = (plan: Plan): boolean => !plan.selection.fleeting

/** A selection's rows as bytes in the requested layout. Reads with one `id` select the same, and so share a plan. */
export function readBytes(
  link: Link,
  select: Select,
  request: ReadRequest,
  id?: string,
): Promise<Reading> {
  const { layout, signal, fields, maxRows, reconnectedAfter } = request
  const makePlan = async (): Promise<Plan> =>
    planRead(link, narrow(await select(), request), signal, layout)
  return withFreshRetry(link, async () => {
    const plan = await (id === undefined
      ? makePlan()
      : link.cache.get(
          `plan ${link.role}\0${id}\0${JSON.stringify([layout, fields, maxRows, reconnectedAfter])}`,
          makePlan,
          isLasting,
        ))
    const { shape, paging, selection, backlog } = await start(link, plan, signal, reconnectedAfter)
    return {
      names: shape.names,
      key: shape.key,
      paging: paging.kind,
      resumed: selection.after !== undefined,
      chunks: backlog,
    }
  })
}

/** A selection's rows as batches of objects. */
export async function* readObjects(
  link: Link,
  select: Select,
  signal?: AbortSignal,
): AsyncGenerator<Row[]> {
  const controller = new AbortController()
  const abort = (): void => controller.abort(signal?.reason)
  signal?.throwIfAborted()
  signal?.addEventListener('abort', abort)
  let job: Job | undefined
  try {
    job = await withFreshRetry(link, async () =>
      start(link, await planRead(link, await select(), controller.signal), controller.signal),
    )
    const { shape, backlog } = job
    const decode = rowDecoder(
      shape.names,
      shape.types.map((type) => type.oid),
      shape.cells.map((cell) => cell.codec),
    )
    for (let last = false; !last;) {
      const chunk = await backlog.next()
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

function narrow(
  selection: Selection,
  { fields, maxRows, reconnectedAfter }: ReadRequest,
): Selection {
  let { columns, limit, offset } = selection
  if (fields) columns = columns.filter((column) => fields.includes(column.name))
  if (reconnectedAfter !== undefined) {
    offset = 0
    if (limit !== undefined) limit = Math.max(0, limit - reconnectedAfter)
  }
  if (maxRows !== undefined) limit = Math.min(limit ?? Infinity, maxRows)
  return { ...selection, columns, limit, offset }
}

/** Resolves when the first rows are in. */
async function start(
  link: Link,
  plan: Plan,
  signal: AbortSignal,
  rowsSoFar?: number,
): Promise<Job> {
  const { selection, shape, paging } = plan
  const walk = new KeysetWalk(
    selection,
    shape.terms,
    shape.selectList,
    await shape.start(link, selection.after, signal),
  )
  const backlog = new Backlog(plan.encode, {
    rows: rowsSoFar,
    positionPrefix: selection.positionPrefix,
  })
  const produce =
    paging.kind === 'keyset'
      ? producePages
      : link.kind === 'pinned'
        ? produceFetches
        : produceStatement
  const job = { link, walk, backlog, signal, ...plan }
  backlog.fillBy(produce(job))
  await backlog.ready()
  return job
}
