import { type View, withParameters } from '../view.js'
import { plainText } from './cell-text.js'
import { type Field, sameField } from './field.js'
import { type Filter, filterOfTest } from './filter.js'
import { isNested, type Kind } from './kind.js'
import { type Item, spellSelect } from './select.js'

export interface CommonValue {
  value: unknown
  /** PostgreSQL's text for it, where a filter could not take its JSON. */
  text?: string | null
  times: number
}

const MOST_VALUES = 10

/** The view without the filter that picking one of the field's values replaces. */
function withoutPick(view: View, field: Field): View {
  const isPick = (filter: Filter): boolean =>
    sameField(filter.field, field) && ['eq', 'empty', 'true', 'false'].includes(filter.word)
  return { ...view, filters: view.filters.filter((filter) => !isPick(filter)) }
}

/** The commonest values among the rows that pass the other filters, each a `CommonValue`. */
export function commonValuesView(view: View, field: Field, kind: Kind): View {
  // Equal values may have several texts, so grouping by the text would part them.
  const text: Item = { field, alias: 'text', asText: true, aggregate: 'min' }
  return withParameters(
    { ...withoutPick(view, field), live: false },
    {
      select: spellSelect([
        { field, alias: 'value' },
        ...(isNested(kind) ? [text] : []),
        { aggregate: 'count', alias: 'times' },
      ]),
      order: 'times.desc',
      limit: String(MOST_VALUES),
      offset: null,
      _having: null,
      _distinct: null,
      _fill: null,
      _week_start: null,
      _after: null,
    },
  )
}

export function withValue(view: View, field: Field, kind: Kind, common: CommonValue): View {
  const others = withoutPick(view, field)
  return { ...others, filters: [...others.filters, filterFor(field, kind, common)] }
}

/** JSON's own `null` is a value like any other. */
export function isNull({ value, text }: CommonValue): boolean {
  return (text ?? value) === null
}

function filterFor(field: Field, kind: Kind, common: CommonValue): Filter {
  const { value, text } = common
  if (isNull(common)) return { field, word: 'empty', value: '' }
  if (kind === 'boolean') return { field, word: value ? 'true' : 'false', value: '' }
  return filterOfTest(field, `eq.${text ?? plainText(value)}`)
}
