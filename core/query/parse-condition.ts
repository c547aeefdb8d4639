import { shown } from '../errors.js'
import type { QueryPairs } from './pairs.js'
import { parseField } from './parse-field.js'
import { errorAt } from './place.js'
import { Scanner } from './scanner.js'
import {
  columnPath,
  type Condition,
  type FieldPath,
  type Filter,
  type Group,
  IS_VALUES,
  type IsValue,
  type Operation,
  OPERATOR_MODIFIERS,
  type OperatorName,
  type Test,
} from './tree.js'
import type { SourceNames } from './source-names.js'

const MAX_NESTING = 32
const GROUP = /^(?<not>not\.)?(?<word>and|or)$/
const NESTED_GROUP = /(?<not>not\.)?(?<word>and|or)\s*(?=\()/y
const IS_VALUE = new RegExp(`(?:${IS_VALUES.join('|')})\\b`, 'iy')
const OPERATOR = /(?<name>[a-z]+)(?:\((?<modifier>[\w.]+)\))?\./y
const BRACED = /\{(?:[^{}"]|"(?:[^"\\]|\\.)*"|\{[^{}]*\})*\}/sy
const OPERATOR_HINT = `Write operator.value, as in eq.5. The operators are: in, is, ${Object.keys(OPERATOR_MODIFIERS).join(', ')}.`

/**
 * One query parameter: a filter on a field, or an `and` or `or` of more conditions. `prefix` stood
 * before its name.
 */
export function parseCondition(
  [name, value, slot]: QueryPairs[number],
  source: SourceNames,
  prefix: string,
): Condition {
  const opening = GROUP.exec(name)
  const label = opening ? prefix + name : `the filter on ${shown(prefix + name)}`
  const scanner = new Scanner(value, label, source)
  const condition = opening
    ? parseGroup(scanner, opening.groups, 1)
    : parseFilter(scanner, parseParameterName(name, source), false)
  scanner.expectEnd('nothing more')
  if (condition.kind === 'filter' && condition.test.kind === 'operation') condition.test.slot = slot
  return condition
}

/** The value of `_having=`, which is spelled like that of `and=`. */
export function parseHaving(scanner: Scanner): Group {
  const group = parseGroup(scanner, { word: 'and' }, 1)
  scanner.expectEnd('nothing more')
  return group
}

function parseParameterName(name: string, source: SourceNames): FieldPath {
  if (source.columns.some((column) => column.name === name)) return columnPath(name)
  const scanner = new Scanner(name, `the parameter name ${shown(name)}`, source)
  const field = parseField(scanner)
  scanner.expectEnd('"=" after the column')
  return field
}

/** `(member, member…)`, after the words in `opening`. */
function parseGroup(scanner: Scanner, opening: RegExpExecArray['groups'], depth: number): Group {
  if (depth > MAX_NESTING) {
    throw scanner.error(`conditions are nested more than ${MAX_NESTING} deep`)
  }
  scanner.skipSpace()
  scanner.expect('(')
  const members = scanner.list(() => parseMember(scanner, depth))
  scanner.expect(')', '"," or ")"')
  scanner.skipSpace()
  const { not, word } = opening ?? {}
  return { kind: 'group', joinedBy: word as Group['joinedBy'], negated: not !== undefined, members }
}

function parseMember(scanner: Scanner, depth: number): Condition {
  scanner.skipSpace()
  const opening = scanner.match(NESTED_GROUP)
  if (opening) return parseGroup(scanner, opening.groups, depth + 1)
  const field = parseField(scanner)
  scanner.expect('.', '"." and an operator')
  const filter = parseFilter(scanner, field, true)
  scanner.skipSpace()
  return filter
}

/**
 * `[not.]operator.value`. In a group the value ends at a comma or parenthesis, and may be quoted.
 */
function parseFilter(scanner: Scanner, field: FieldPath, inGroup: boolean): Filter {
  const negated = scanner.take('not.')
  return { kind: 'filter', field, negated, test: parseTest(scanner, inGroup), label: scanner.label }
}

function parseTest(scanner: Scanner, inGroup: boolean): Test {
  if (scanner.take('is.')) return { kind: 'is', value: parseIsValue(scanner) }
  if (scanner.take('in.')) return { kind: 'in', values: parseList(scanner) }
  const operator = parseOperator(scanner)
  const value = inGroup ? parseValue(scanner, { mayBeBraced: true }) : scanner.rest()
  return { kind: 'operation', value, ...operator }
}

function parseIsValue(scanner: Scanner): IsValue {
  const word = scanner.match(IS_VALUE)?.[0]
  if (!word) throw scanner.error(`expected one of ${IS_VALUES.join(', ')}`)
  return word.toLowerCase() as IsValue
}

function parseOperator(scanner: Scanner): Omit<Operation, 'kind' | 'value'> {
  const { place } = scanner
  const { name = '', modifier } = scanner.match(OPERATOR)?.groups ?? {}
  if (!Object.hasOwn(OPERATOR_MODIFIERS, name)) {
    throw errorAt(place, 'expected an operator and a dot', { hint: OPERATOR_HINT })
  }
  const operator = name as OperatorName
  const takes = OPERATOR_MODIFIERS[operator]
  if (modifier === undefined) return { operator }
  if (takes === 'language') return { operator, language: modifier }
  if (takes === 'quantifier' && (modifier === 'any' || modifier === 'all')) {
    return { operator, quantifier: modifier }
  }
  throw errorAt(place, `${name} does not take (${modifier})`, { hint: OPERATOR_HINT })
}

function parseList(scanner: Scanner): string[] {
  scanner.expect('(')
  scanner.skipSpace()
  if (scanner.take(')')) return []
  const values = scanner.list(() => parseValue(scanner, { mayBeBraced: false }))
  scanner.expect(')', '"," or ")"')
  return values
}

/** A value among others. Quotes and braces count only if they enclose all of it. */
function parseValue(scanner: Scanner, { mayBeBraced }: { mayBeBraced: boolean }): string {
  const start = scanner.at
  const enclosed = scanner.quoted() ?? (mayBeBraced ? scanner.match(BRACED)?.[0] : undefined)
  if (enclosed !== undefined && scanner.peek(/[,)]/y)) return enclosed
  scanner.at = start
  return scanner.match(/[^,)]*/y)?.[0] as string
}
