// Draws random requests over the schema of postgrest-schema.js.
//
// Each must have exactly one right answer. So no two outputs share a name, and where an order leaves
// ties, PostgREST alone is also asked to order by the table's key, as Rowstream does unasked.
// What PostgREST 12.0.2 fails on is not drawn, and a comment says so in each place.
import { query } from '../support/http.js'
import { TABLES } from './postgrest-schema.js'

const MAX_DEPTH = 3
/** The name of an embed whose rows are groups begins with this, since PostgREST leaves them unordered. */
export const GROUPS_PREFIX = 'groups_'

const CASTS = { number: ['text', 'numeric'], time: ['date', 'text'], boolean: ['int', 'text'] }
const AGGREGATES = {
  number: ['sum', 'avg', 'min', 'max', 'count'],
  text: ['min', 'max', 'count'],
  time: ['min', 'max', 'count'],
  boolean: ['count'],
  other: ['count'],
}
const DIRECTIONS = ['', '.asc', '.desc', '.nullsfirst', '.desc.nullslast']
const MEDIA_TYPES = [
  'application/vnd.pgrst.array',
  'application/vnd.pgrst.array+json',
  'application/vnd.pgrst.array;nulls=stripped',
  'application/vnd.pgrst.array+json;nulls=stripped',
]
const OBJECT_TYPES = ['application/vnd.pgrst.object', 'application/vnd.pgrst.object+json']

/** What the generator can draw, beside the kinds of relationship. */
export const FEATURES = [
  'nested embed',
  'aliased embed',
  '!hint',
  '!inner',
  '!left',
  'empty embed',
  'filter on embedded rows',
  'group of filters on embedded rows',
  'order of embedded rows',
  'limit on embedded rows',
  'embedded rows in the order of their key',
  'null test of an embed',
  'null tests of embeds in a group',
  'order by a to-one column',
  'spread',
  'nested spread',
  'aggregate',
  'aliased aggregate',
  'cast before an aggregate',
  'cast after an aggregate',
  'bare count',
  'grouping by a cast',
  'ordered groups',
  'aggregate inside an embed',
  'aggregate over a spread',
  'grouping by a spread',
  'computed column in select',
  'computed column in a filter',
  'computed column in an order',
  '! in a JSON key',
  'spaces in a group',
  'Range',
  'array media type',
  'object media type',
  'exact count',
  'exact count with !inner',
]

const quoted = (value) => `"${value.replace(/["\\]/g, '\\$&')}"`
const isPath = (field) => field.includes('->')
const isLimit = (name) => name === 'limit' || name === 'offset'
const outputNameOf = (field) => field.replaceAll('"', '')

/**
 * One request. A *level* is the table asked for or one embedded in it: its `table`, the `path` that
 * its parameters begin with, and the `outputs` that are taken, which a spread shares with its parent.
 */
class Drawing {
  parameters = []
  /** The orders that PostgREST gets in place of those in `parameters`. */
  fullOrders = []
  headers = {}
  features = new Set()
  hasUnorderedGroups = false
  /** PostgREST's count leaves out grouping, and the offsets of embeds. */
  wouldBeMiscounted = false
  #aliases = 0

  constructor(random, samples) {
    this.random = random
    this.pick = random.pick
    this.samples = samples
  }

  chance(percent) {
    return this.random.below(100) < percent
  }

  /** From one to `most` results of `draw`. */
  some(most, draw) {
    return Array.from({ length: 1 + this.random.below(most) }, draw)
  }

  /** True with this chance, and then the feature counts as drawn. */
  draws(feature, percent) {
    const drawn = this.chance(percent)
    if (drawn) this.features.add(feature)
    return drawn
  }

  set({ path }, name, value) {
    this.parameters.push([[...path, name].join('.'), String(value)])
  }

  newAlias(prefix = 'as_') {
    this.#aliases += 1
    return prefix + this.#aliases
  }

  /** `item`, under its own name if that is free and chance allows, and otherwise under an alias. */
  named(level, item, ownName) {
    const needsAlias = level.needsAliases || ownName === undefined || level.outputs.has(ownName)
    if (needsAlias || this.chance(25)) return `${this.newAlias()}:${item}`
    level.outputs.add(ownName)
    return item
  }

  field({ table }, use, { comparable = true } = {}) {
    const { fields, computed = [] } = TABLES[table]
    const field = this.pick(
      Object.keys(fields).filter((name) => !comparable || fields[name] !== 'other'),
    )
    if (computed.includes(field)) this.features.add(`computed column in ${use}`)
    if (field.includes('!')) this.features.add('! in a JSON key')
    return { field, sort: fields[field] }
  }

  column(level, { isGroup = false } = {}) {
    const { field, sort } = this.field(level, 'select', { comparable: isGroup })
    const cast = sort in CASTS && this.chance(20) ? `::${this.pick(CASTS[sort])}` : ''
    // PostgREST groups by the value before its cast, unless that has an alias.
    const needsAlias = isPath(field) || (isGroup && cast !== '')
    const ownName = needsAlias ? undefined : outputNameOf(field)
    return { field, cast, item: this.named(level, field + cast, ownName) }
  }

  columns(level) {
    const { columns } = this.samples[level.table]
    const allAreFree = columns.every((name) => !level.outputs.has(name))
    // PostgREST fails on * beside an embed in a spread of a spread.
    if (!allAreFree || level.isNestedSpread || this.chance(80))
      return this.some(3, () => this.column(level).item)
    for (const name of columns) level.outputs.add(name)
    return ['*']
  }

  /** A field, and a test of it that many rows pass. */
  test(level, { inGroup }) {
    const { field, sort } = this.field(level, 'a filter')
    const value = () => this.pick(this.samples[level.table].values[field])
    const operand = () => (inGroup ? quoted(value()) : value())
    const tests = [
      () => `${this.pick(['neq', 'gte', 'lte', 'gt', 'not.eq', 'isdistinct'])}.${operand()}`,
      () => `${this.pick(['neq', 'gte', 'lte', 'not.lt'])}.${operand()}`,
      () => `${this.pick(['in', 'not.in'])}.(${this.some(4, value).map(quoted)})`,
      () => (inGroup ? 'is.null' : 'not.is.null'),
    ]
    if (sort === 'text') tests.push(() => `${this.pick(['ilike', 'not.like'])}.*e*`)
    if (sort === 'boolean') tests.push(() => this.pick(['is.true', 'not.is.false']))
    return [field, this.pick(tests)()]
  }

  group(level, depth = 0) {
    const members = [0, 1].map(() => {
      if (depth > 0 || this.chance(75)) return this.test(level, { inGroup: true }).join('.')
      return this.pick(['and', 'or', 'not.and']) + this.group(level, depth + 1)
    })
    return this.draws('spaces in a group', 30) ? `( ${members.join(', ')})` : `(${members})`
  }

  filters(level) {
    const isEmbedded = level.path.length > 0
    if (this.chance(30)) {
      if (isEmbedded) this.features.add('filter on embedded rows')
      this.set(level, ...this.test(level, { inGroup: false }))
    }
    if (this.chance(15)) {
      if (isEmbedded) this.features.add('group of filters on embedded rows')
      this.set(level, this.pick(['or', 'or', 'and', 'not.and']), this.group(level))
    }
  }

  nullTests(level, embeds) {
    const test = () => this.pick(['is.null', 'not.is.null', 'not.is.null'])
    if (embeds.length > 1 && this.draws('null tests of embeds in a group', 20))
      this.set(level, 'or', `(${embeds.map(({ name }) => `${name}.${test()}`)})`)
    else if (embeds.length > 0 && this.draws('null test of an embed', 15))
      this.set(level, this.pick(embeds).name, test())
  }

  orderTerm(level, embeds) {
    // PostgREST orders only by a column that the embed selects under its own name.
    const sortable = embeds.filter(({ sortableColumns }) => sortableColumns.length > 0)
    if (sortable.length === 0 || !this.draws('order by a to-one column', 50))
      return this.field(level, 'an order').field
    const { name, sortableColumns } = this.pick(sortable)
    return `${name}(${this.pick(sortableColumns)})`
  }

  order(level, embeds) {
    const { key, isView } = TABLES[level.table]
    const isEmbedded = level.path.length > 0
    const directed = (term) => term + this.pick(DIRECTIONS)
    const terms = this.chance(60) ? this.some(2, () => directed(this.orderTerm(level, embeds))) : []
    if (isView || this.chance(30)) terms.push(...key.map(directed))
    else this.fullOrders.push([[...level.path, 'order'].join('.'), [...terms, ...key].join()])
    if (terms.length > 0) this.set(level, 'order', terms)
    if (!isEmbedded) return
    this.features.add(
      terms.length > 0 ? 'order of embedded rows' : 'embedded rows in the order of their key',
    )
  }

  limits(level) {
    if (this.chance(70)) return
    if (level.path.length > 0) this.features.add('limit on embedded rows')
    if (this.chance(80)) this.set(level, 'limit', 1 + this.random.below(6))
    if (this.chance(60)) return
    this.set(level, 'offset', this.random.below(3))
    if (level.path.length > 0) this.wouldBeMiscounted = true
  }

  /** How an embed begins, as in `alias:table!hint!inner`, and the name that parameters know it by. */
  heading(level, relationship, { isSpread, alias }) {
    const written = this.pick(relationship.names)
    const [target, hint] = written.split('!')
    const isTaken = level.targets.has(target)
    // PostgREST gives the parameters for `orders` to a sibling `other:orders`, if there is one.
    if (level.unaliased.has(target)) return undefined
    if (isSpread && (isTaken || level.outputs.has(target))) return undefined
    level.targets.add(target)
    for (const kind of relationship.kinds) this.features.add(kind)
    if (hint) this.features.add('!hint')

    let join = ''
    if (this.draws('!inner', 25)) join = '!inner'
    else if (this.draws('!left', 5)) join = '!left'

    const needsAlias = alias || isTaken || level.outputs.has(target)
    if (isSpread || (!needsAlias && this.chance(65))) {
      level.unaliased.add(target)
      level.outputs.add(target)
      return { name: target, text: (isSpread ? '...' : '') + written + join }
    }
    this.features.add('aliased embed')
    const name = alias ?? this.newAlias()
    return { name, text: `${name}:${written}${join}` }
  }

  below(level, relationship, { name }, isSpread) {
    return {
      table: relationship.table,
      path: [...level.path, name],
      outputs: isSpread ? level.outputs : new Set(),
      targets: new Set(),
      unaliased: new Set(),
      isSpread,
      isNestedSpread: isSpread && level.isSpread,
    }
  }

  embed(level) {
    const relationship = this.pick(TABLES[level.table].relationships)
    const isSpread = !relationship.many && this.chance(level.isSpread ? 70 : 35)
    const isGrouped = relationship.many && this.chance(15)
    const alias = isGrouped ? this.newAlias(GROUPS_PREFIX) : undefined
    const heading = this.heading(level, relationship, { isSpread, alias })
    if (!heading) return []
    const inner = this.below(level, relationship, heading, isSpread)
    if (level.path.length > 0) this.features.add('nested embed')
    if (isSpread) this.features.add(inner.isNestedSpread ? 'nested spread' : 'spread')

    // PostgREST fails on an empty embed inside a spread.
    const mayBeEmpty = !isSpread && !level.isSpread
    let items = []
    if (isGrouped) {
      this.features.add('aggregate inside an embed')
      items = this.groupedRows(inner)
    } else if (mayBeEmpty && this.draws('empty embed', 10)) this.filters(inner)
    else items = this.rows(inner, relationship)

    const { fields } = TABLES[inner.table]
    const isSortable = (item) => !relationship.many && !isPath(item) && fields[item] !== 'other'
    return {
      name: heading.name,
      item: `${heading.text}(${items})`,
      sortableColumns: items.filter((item) => item in fields && isSortable(item)),
    }
  }

  /** The items of `select` for a level without aggregates. Its other parameters are set on the way. */
  rows(level, { many }) {
    const columns = this.columns(level)
    const depth = level.path.length
    const hasEmbeds = depth < MAX_DEPTH && this.chance(depth === 0 ? 92 : 30)
    const embeds = hasEmbeds ? this.some(2, () => this.embed(level)).flat() : []
    this.filters(level)
    this.nullTests(level, embeds)
    if (many) {
      this.order(level, embeds)
      this.limits(level)
    }
    return [...columns, ...embeds.map(({ item }) => item)]
  }

  aggregate(level) {
    this.features.add('aggregate')
    // PostgREST fails on a count() with an alias in a spread.
    if (!level.isSpread && this.chance(20)) return this.named(level, 'count()', 'count')
    const { field, sort } = this.field(level, 'select', { comparable: false })
    const name = this.pick(AGGREGATES[sort])
    const before =
      sort === 'number' && this.draws('cast before an aggregate', 25) ? '::numeric' : ''
    const after = this.draws('cast after an aggregate', 25) ? '::text' : ''
    const call = `${field}${before}.${name}()${after}`
    const item = this.named(level, call, isPath(field) ? undefined : name)
    if (item !== call) this.features.add('aliased aggregate')
    return item
  }

  /** A to-one spread that gives a grouped level a group or an aggregate, if the table has one. */
  groupedSpread(level) {
    const toOne = TABLES[level.table].relationships.filter(({ many }) => !many)
    if (toOne.length === 0) return []
    const relationship = this.pick(toOne)
    const heading = this.heading(level, relationship, { isSpread: true })
    if (!heading) return []
    const inner = this.below(level, relationship, heading, true)
    // PostgREST confuses a spread's columns with each other unless they have aliases.
    inner.needsAliases = true
    const items = []
    if (this.draws('grouping by a spread', 60))
      items.push(this.column(inner, { isGroup: true }).item)
    if (items.length === 0 || this.chance(40)) {
      this.features.add('aggregate over a spread')
      items.push(this.aggregate(inner))
    }
    this.filters(inner)
    return [`${heading.text}(${items})`]
  }

  /** The items of `select` for a level with aggregates. */
  groupedRows(level) {
    this.wouldBeMiscounted = true
    this.filters(level)
    if (this.draws('bare count', 10)) return ['count']
    const groups = this.chance(70) ? this.some(2, () => this.column(level, { isGroup: true })) : []
    const aggregates = this.some(3, () => this.aggregate(level))
    const spreads = this.chance(40) ? this.groupedSpread(level) : []
    const hasCast = groups.some(({ cast }) => cast)
    if (hasCast) this.features.add('grouping by a cast')

    // PostgREST can order groups only by plain columns.
    const arePlain = !hasCast && spreads.length === 0 && !groups.some(({ field }) => isPath(field))
    const canOrder = level.path.length === 0 && groups.length > 0 && arePlain
    if (canOrder && this.draws('ordered groups', 60)) {
      this.set(
        level,
        'order',
        groups.map(({ field }) => field + this.pick(DIRECTIONS)),
      )
      this.limits(level)
    } else if (level.path.length === 0) this.hasUnorderedGroups = true
    return [...groups.map(({ item }) => item), ...aggregates, ...spreads]
  }

  rowHeaders(level) {
    const isLimited = this.parameters.some(([name]) => isLimit(name))
    if (!isLimited && this.draws('object media type', 6)) {
      this.headers.accept = this.pick(OBJECT_TYPES)
      this.set(level, 'limit', 1)
    } else if (this.draws('Range', 15)) {
      const first = this.random.below(3)
      this.headers.range = `${first}-${this.chance(80) ? first + 2 + this.random.below(6) : ''}`
      if (this.chance(50)) this.headers['range-unit'] = 'items'
    }
  }

  request() {
    const table = this.pick([...Object.keys(TABLES), 'customers', 'customers', 'orders', 'orders'])
    const level = { table, path: [], outputs: new Set(), targets: new Set(), unaliased: new Set() }
    const isGrouped = this.chance(25)
    const items = isGrouped ? this.groupedRows(level) : this.rows(level, { many: true })
    this.parameters.unshift(['select', items.join()])
    if (!isGrouped) this.rowHeaders(level)
    if (this.draws('exact count', 30)) {
      this.headers.prefer = 'count=exact'
      if (this.features.has('!inner')) this.features.add('exact count with !inner')
    }
    if (!this.headers.accept && this.draws('array media type', 10))
      this.headers.accept = this.pick(MEDIA_TYPES)
    const { parameters, fullOrders, headers, features, hasUnorderedGroups, wouldBeMiscounted } =
      this
    const unchanged = parameters.filter(([name]) => !fullOrders.some(([other]) => other === name))
    return {
      path: `/${table}${query(parameters)}`,
      postgrestPath: `/${table}${query([...unchanged, ...fullOrders])}`,
      unlimitedPath: `/${table}${query(parameters.filter(([name]) => !isLimit(name)))}`,
      wouldBeMiscounted,
      headers,
      features,
      hasUnorderedGroups,
    }
  }
}

/** `random` is from `seeded()`, and `samples` from `readSamples()`. */
export const drawRequest = (random, samples) => new Drawing(random, samples).request()
