// How `name!hint` in `select` picks a relationship, by PostgREST's rules, and the reverse: what to
// type to get a given one.

import { type RowstreamError, shown } from '../../core/errors.js'
import { quote } from '../../core/query/parse-field.js'
import { errorAt, type Place } from '../../core/query/place.js'
import type { Hop, Relationship } from './relationships.js'

interface Spelling {
  name: string
  hint?: string
}

function onlyColumn({ columns }: Hop): Hop['columns'][number] | undefined {
  return columns.length === 1 ? columns[0] : undefined
}

/** The spellings that match a relationship, the clearest first. */
interface Spellings {
  usual: Spelling[]
  /** For what PostgREST cannot embed. They count only where no usual spelling matches. */
  spare: Spelling[]
}

/** The column leads to the parent, and the table's own name to the children. */
function selfSpellings({ table, cardinality, hops: [hop] }: Relationship): Spellings {
  const column = onlyColumn(hop)
  const byColumn: Spelling[] = []
  const byConstraint: Spelling[] = []
  if (hop.towards === 'parent') {
    if (column) byColumn.push({ name: column.from })
    else byConstraint.push({ name: hop.constraint })
  } else {
    byColumn.push({ name: table })
    if (column) byColumn.push({ name: table, hint: column.to })
    else byConstraint.push({ name: table, hint: hop.constraint })
  }
  if (cardinality === 'one-to-one') return { usual: [], spare: [...byColumn, ...byConstraint] }
  return { usual: byColumn, spare: byConstraint }
}

function spellingsOf(origin: string, relationship: Relationship): Spellings {
  const { table, hops } = relationship
  const [hop] = hops
  if (table === origin) return selfSpellings(relationship)
  if (hops.length > 1) {
    return { usual: [{ name: table }, { name: table, hint: hop.table }], spare: [] }
  }

  const column = onlyColumn(hop)
  const usual: Spelling[] = [{ name: table }]
  if (column) {
    const childFirst =
      hop.towards === 'parent' ? [column.from, column.to] : [column.to, column.from]
    usual.push(...childFirst.map((hint) => ({ name: table, hint })))
  }
  usual.push({ name: table, hint: hop.constraint })
  // Without a table's name, the table is meant and not one of its views.
  if (!hop.arrivesAtView) {
    usual.push({ name: hop.constraint })
    if (column) usual.push({ name: column.from })
  }
  return { usual, spare: [] }
}

const PLAIN_NAME = /^[\p{L}_][\p{L}\d_$]*$/u
/** After `!`, these ask for a kind of join. */
const JOIN_WORDS = ['inner', 'left']

function typed({ name, hint }: Spelling): string {
  const word = (text: string): string => (PLAIN_NAME.test(text) ? text : quote(text))
  if (hint === undefined) return word(name)
  return `${word(name)}!${JOIN_WORDS.includes(hint) ? quote(hint) : word(hint)}`
}

/** A table's relationships, by what can be typed for them. */
class Choices {
  readonly #usual = new Map<string, Set<Relationship>>()
  readonly #spare = new Map<string, Set<Relationship>>()

  constructor(
    private readonly origin: string,
    all: readonly Relationship[],
  ) {
    for (const relationship of all) {
      const { usual, spare } = spellingsOf(origin, relationship)
      for (const spelling of usual) Choices.#add(this.#usual, spelling, relationship)
      for (const spelling of spare) Choices.#add(this.#spare, spelling, relationship)
    }
  }

  static #add(to: Map<string, Set<Relationship>>, spelling: Spelling, match: Relationship): void {
    const text = typed(spelling)
    to.set(text, (to.get(text) ?? new Set<Relationship>()).add(match))
  }

  matching(spelling: Spelling): ReadonlySet<Relationship> {
    const text = typed(spelling)
    return this.#usual.get(text) ?? this.#spare.get(text) ?? new Set()
  }

  /** What picks this relationship and no other, if anything that may be shown does. */
  nameOf(relationship: Relationship): string | null {
    const [{ constraint, constraintIsHidden }] = relationship.hops
    const { usual, spare } = spellingsOf(this.origin, relationship)
    const spelling = [...usual, ...spare].find((candidate) => {
      if (constraintIsHidden && (candidate.hint ?? candidate.name) === constraint) return false
      const matches = this.matching(candidate)
      return matches.size === 1 && matches.has(relationship)
    })
    return spelling ? typed(spelling) : null
  }
}

/** The lists come from a cache, and a table may have thousands of relationships. */
const choicesByList = new WeakMap<readonly Relationship[], Choices>()

function choicesOf(origin: string, all: readonly Relationship[]): Choices {
  const choices = choicesByList.get(all) ?? new Choices(origin, all)
  choicesByList.set(all, choices)
  return choices
}

/** What to type in `select` for one of `all`, or null if nothing tells it from the others. */
export function relationshipName(
  origin: string,
  all: readonly Relationship[],
  relationship: Relationship,
): string | null {
  return choicesOf(origin, all).nameOf(relationship)
}

const MAX_LISTED = 30

function listed(choices: Choices, relationships: readonly Relationship[]): string {
  const names = relationships.flatMap((relationship) => {
    const name = choices.nameOf(relationship)
    return name === null ? [] : [`${name} (${relationship.cardinality})`]
  })
  const first = names.slice(0, MAX_LISTED).join(', ')
  return names.length > MAX_LISTED ? `${first}, and more that GET /tables lists` : first
}

function shownSpelling({ name, hint }: Spelling): string {
  return shown(hint === undefined ? name : `${name}!${hint}`)
}

function unknownRelationship(
  origin: string,
  asked: Spelling & { place: Place },
  known: string,
): RowstreamError {
  return errorAt(asked.place, `${shown(origin)} has no relationship ${shownSpelling(asked)}`, {
    code: 'UNKNOWN_RELATIONSHIP',
    hint: known
      ? `Its relationships are: ${known}.`
      : 'Embedding follows a foreign key between tables or views that you may read.',
  })
}

/** The one of `all`, the relationships of the table `origin`, that a request means. */
export function chooseRelationship(
  origin: string,
  all: readonly Relationship[],
  asked: { name: string; hint?: string; place: Place },
): Relationship {
  const choices = choicesOf(origin, all)
  const matches = [...choices.matching(asked)]
  if (matches.length === 1) return matches[0]
  if (matches.length === 0) throw unknownRelationship(origin, asked, listed(choices, all))

  const clearer = listed(choices, matches)
  const problem = `${shownSpelling(asked)} matches ${matches.length} relationships of ${shown(origin)}`
  throw errorAt(asked.place, problem, {
    code: 'AMBIGUOUS_RELATIONSHIP',
    hint: clearer
      ? `Write one of: ${clearer}.`
      : 'Add the name of the foreign key after a "!", or embed the junction table itself.',
  })
}
