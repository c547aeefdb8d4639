import { hasCode, shown } from '../../core/errors.js'
import { errorAt } from '../../core/query/place.js'
import {
  type Embed,
  embedNamed,
  type FieldPath,
  type Query,
  type QueryTree,
} from '../../core/query/tree.js'
import { chooseRelationship } from '../catalog/choose-relationship.js'
import type { Relationship } from '../catalog/relationships.js'
import { markApproximable } from './approximate-indexes.js'
import type { Compilation } from './compilation.js'
import { compileCondition } from './compile-condition.js'
import { withoutHidden } from './compile-field.js'
import { compileOutputs } from './compile-outputs.js'
import { joinEmbed } from './join-embed.js'
import type { JoinedEmbed, Level } from './level.js'
import type { Source, Surroundings } from './source.js'
import { withInstants } from './timestamp-zone.js'

const MAX_DEPTH = 8
const MAX_EMBEDS = 32

/** How a level hangs in the one around it. */
interface Nesting {
  depth: number
  /** These and `where` tie its rows to the parent's row. */
  joins: readonly string[]
  where: readonly string[]
  /** Its fields that the parent is ordered by. */
  orderedBy: readonly FieldPath[]
}

const OUTERMOST: Nesting = { depth: 0, joins: [], where: [], orderedBy: [] }

/** Compiles what a query asks of one source, and of all that it embeds. */
export async function compileLevel(
  given: Source,
  query: Query,
  compilation: Compilation,
  nesting = OUTERMOST,
): Promise<Level> {
  const { source: parsed, tree } = await parse(given, query, nesting.orderedBy, compilation)
  const marked = await markApproximable(parsed, tree, nesting.orderedBy, compilation)
  const source = withInstants(marked, compilation.executor.timestampZone)
  compilation.weekStart ??= tree.weekStart
  const joined = new Map<Embed, JoinedEmbed>()
  const written = tree.select.filter((item) => item.kind === 'embed')
  for (const embed of written) {
    const orderedBy = tree.order
      .filter((item) => item.embed && embedNamed(written, item.embed.name) === embed)
      .map(({ field }) => field)
    const position = { depth: nesting.depth + 1, orderedBy }
    joined.set(embed, await compileEmbed(embed, source, compilation, position))
  }
  const embeds = [...joined.values()]
  const subject = { source: withoutHidden(source), embeds }
  return {
    source,
    tree,
    embeds,
    joins: [...nesting.joins, ...embeds.map(({ join }) => join)],
    outputs: await compileOutputs(tree.select, subject.source, joined, compilation),
    where: [
      ...nesting.where,
      ...embeds.filter((_, index) => written[index].inner).map(({ hasRows }) => hasRows),
      ...tree.where.map((condition) => compileCondition(condition, subject, compilation)),
    ],
  }
}

/** Computed columns are looked up only for a query with a name that is no column's. */
async function parse(
  source: Source,
  query: Query,
  orderedBy: readonly FieldPath[],
  compilation: Compilation,
): Promise<{ source: Source; tree: QueryTree }> {
  const { surroundings, columns, forbidden } = source
  if (!surroundings) return { source, tree: query(withoutHidden(source)) }
  const isColumn = (name: string): boolean => columns.some((column) => column.name === name)
  try {
    const tree = query(source)
    const ordering = [...orderedBy, ...tree.order.flatMap((item) => (item.embed ? [] : item.field))]
    if (ordering.every(({ column }) => isColumn(column))) return { source, tree }
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_COLUMN')) throw error
  }
  const computed = (await surroundings.computedColumns())
    .filter(({ name }) => !isColumn(name) && !forbidden.includes(name))
    .map(({ name, type, sql, immutable }) => ({
      name,
      type,
      nullable: true,
      computed(alias: string): string {
        compilation.usesComputedColumn = true
        if (!immutable) compilation.mayVary = true
        return sql(alias)
      },
    }))
  const widened = { ...source, columns: [...columns, ...computed] }
  return { source: widened, tree: query(widened) }
}

async function relationshipFor(
  embed: Embed,
  parent: Source,
  surroundings: Surroundings,
): Promise<Relationship> {
  const all = await surroundings.relationships()
  const isRelated = all.some(({ table }) => table === embed.name)
  try {
    return chooseRelationship(parent.name, all, embed)
  } catch (error) {
    if (isRelated || !(await surroundings.hasPeriodKeyWith(embed.name))) throw error
    const tables = `${shown(parent.name)} and ${shown(embed.name)}`
    throw errorAt(
      embed.place,
      `the foreign key between ${tables} has a PERIOD, and cannot be embedded`,
      {
        code: 'UNKNOWN_RELATIONSHIP',
        hint: 'Join the tables in a view or a report, with && on their periods.',
      },
    )
  }
}

async function compileEmbed(
  embed: Embed,
  parent: Source,
  compilation: Compilation,
  { depth, orderedBy }: Pick<Nesting, 'depth' | 'orderedBy'>,
): Promise<JoinedEmbed> {
  const surroundings = admit(embed, parent, depth, compilation)
  const relationship = await relationshipFor(embed, parent, surroundings)
  if (relationship.cardinality.endsWith('-to-many')) compilation.embedsMany = true
  const path = [parent]
  for (const { table } of relationship.hops) {
    path.push(await surroundings.related(table, compilation.newAlias()))
  }
  compilation.embedded.push(...path.slice(1))

  const [toParent, toJunction] = relationship.hops.map((hop, index) =>
    hop.on(path[index].alias ?? 't', path[index + 1].alias as string),
  )
  const joins = toJunction ? [`join ${path[1].from} on ${toJunction}`] : []
  const nesting = { depth, joins, where: [toParent], orderedBy }
  const level = await compileLevel(path[path.length - 1], embed.query, compilation, nesting)
  return joinEmbed({ embed, relationship, level, orderedBy }, compilation)
}

/** Counts an embed, or says why there can be none here. */
function admit(
  { name, place }: Embed,
  { surroundings }: Source,
  depth: number,
  compilation: Compilation,
): Surroundings {
  if (!surroundings) {
    throw errorAt(place, `embedding ${shown(name)} is not supported on this route`, {
      code: 'NOT_SUPPORTED',
      hint: 'Only /tables has foreign keys to follow.',
    })
  }
  compilation.embeds++
  if (depth > MAX_DEPTH) throw errorAt(place, `embeds are nested more than ${MAX_DEPTH} deep`)
  if (compilation.embeds > MAX_EMBEDS) {
    throw errorAt(place, `a request can have at most ${MAX_EMBEDS} embeds`)
  }
  return surroundings
}
