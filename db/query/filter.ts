import { shown } from '../../core/errors.js'
import type { Parameters } from '../sql/parameters.js'
import { columnField, type Field, forComparison, parseField } from './field.js'
import { IS_TESTS, isIn, OPERATORS } from '../sql/operators.js'
import type { Relation } from './relation.js'
import { Scanner } from './scanner.js'

const MAX_NESTING = 32
const GROUP = /^(not\.)?(and|or)$/
const NESTED_GROUP = /(not\.)?(and|or)\s*(?=\()/y
const BRACED = /\{(?:[^{}"]|"(?:[^"\\]|\\.)*"|\{[^{}]*\})*\}/sy

/** The SQL condition for one query parameter: a filter on a field, or an `and` or `or` of more. */
export function parseFilter(
  name: string,
  value: string,
  relation: Relation,
  parameters: Parameters,
): string {
  const group = GROUP.exec(name)
  const scanner = new Scanner(value, group ? name : `the filter on ${shown(name)}`)
  const parser = new FilterParser(scanner, relation, parameters)
  const sql = group ? parser.group(group, 1) : parser.test(filteredField(name, relation), false)
  scanner.expectEnd('nothing more')
  return sql
}

function filteredField(name: string, relation: Relation): Field {
  const column = relation.columns.find((candidate) => candidate.name === name)
  if (column) return columnField(column)
  const scanner = new Scanner(name, `the parameter name ${shown(name)}`)
  const field = parseField(scanner, relation)
  scanner.expectEnd('"=" after the column')
  return field
}

class FilterParser {
  constructor(
    private readonly scanner: Scanner,
    private readonly relation: Relation,
    private readonly parameters: Parameters,
  ) {}

  /** `(member, member…)`, after the words in `opening`. */
  group([, negated, word]: RegExpExecArray, depth: number): string {
    const { scanner } = this
    if (depth > MAX_NESTING)
      throw scanner.error(`conditions are nested more than ${MAX_NESTING} deep`)
    scanner.expect('(')
    const members = scanner.list(() => this.#member(depth))
    scanner.expect(')', '"," or ")"')
    scanner.skipSpace()
    return `${negated ? 'not ' : ''}(${members.join(` ${word} `)})`
  }

  /** `[not.]operator.value`. In a group the value ends at a comma or parenthesis, and may be quoted. */
  test(field: Field, inGroup: boolean): string {
    return `${this.scanner.take('not.') ? 'not ' : ''}(${this.#operation(field, inGroup)})`
  }

  #member(depth: number): string {
    const { scanner } = this
    scanner.skipSpace()
    const opening = scanner.match(NESTED_GROUP)
    if (opening) return this.group(opening, depth + 1)
    const field = parseField(scanner, this.relation)
    scanner.expect('.', '"." and an operator')
    return this.test(field, true)
  }

  #operation(original: Field, inGroup: boolean): string {
    const { scanner } = this
    if (scanner.take('is.')) return `${original.sql} ${this.#isTest()}`
    const field = forComparison(original)
    if (scanner.take('in.')) return this.#inList(field)

    const start = scanner.at
    const [, name = '', modifier] = scanner.match(/([a-z]+)(?:\(([\w.]+)\))?\./y) ?? []
    const operator = OPERATORS.get(name)
    const quantified =
      operator?.modifier === 'quantifier' && (modifier === 'any' || modifier === 'all')
    if (!operator || (modifier && !quantified && operator.modifier !== 'language')) {
      scanner.at = start
      const hint = `Write operator.value, as in eq.5. The operators are: in, is, ${[...OPERATORS.keys()].join(', ')}.`
      throw scanner.error(
        operator ? `${name} does not take (${modifier})` : 'expected an operator and a dot',
        { hint },
      )
    }
    const text = inGroup ? this.#item(true) : scanner.rest()
    const value = this.#bind(operator.prepare?.(text) ?? text, field, operator.sameType, quantified)
    if (quantified) return operator.sql(field, `${modifier}(${value})`)
    return operator.sql(field, value, modifier && this.parameters.bind(modifier, scanner.place))
  }

  #isTest(): string {
    const word = this.scanner.match(/(?:null|not_null|true|false|unknown)\b/iy)?.[0]
    if (!word) throw this.scanner.error(`expected one of ${[...IS_TESTS.keys()].join(', ')}`)
    return IS_TESTS.get(word.toLowerCase()) as string
  }

  #inList(field: Field): string {
    const { scanner } = this
    scanner.expect('(')
    scanner.skipSpace()
    if (scanner.take(')')) return 'false'
    const values = scanner.list(() => this.#bind(this.#item(false), field, true, false))
    scanner.expect(')', '"," or ")"')
    return isIn(field, values)
  }

  /** A value among others. Quotes and braces count only if they enclose all of it. */
  #item(braces: boolean): string {
    const { scanner } = this
    const start = scanner.at
    const enclosed = scanner.quoted() ?? (braces ? scanner.match(BRACED)?.[0] : undefined)
    if (enclosed !== undefined && (scanner.sees(',') || scanner.sees(')'))) return enclosed
    scanner.at = start
    return scanner.match(/[^,)]*/y)?.[0] as string
  }

  #bind(
    text: string,
    { type, name }: Field,
    sameType: boolean | undefined,
    array: boolean,
  ): string {
    const place = `the filter on ${shown(name)}`
    const placeholder = this.parameters.bindGiven({ text, type, array, place })
    // PostgreSQL would take these for values of no named type, which it cannot read, and a name like `regclass`'s for a number.
    const misread = type.kind === 'c' || type.kind === 'e' || type.sql.startsWith('pg_catalog.reg')
    return sameType && misread ? `${placeholder}::${type.sql}${array ? '[]' : ''}` : placeholder
  }
}
