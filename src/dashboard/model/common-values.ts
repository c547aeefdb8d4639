import { type View, withParameters } from '../view.js'
import { plainText } from './cell-text.js'
import { type Field, quoted, sameField } from './field.js'
import { type Filter, filterOfTest } from './filter.js'
import type { Kind } from './kind.js'
import { spellSelect } from './select.js'

const MOST_VALUES = 10

/** The view without the filter that picking one of the field's values replaces. */
function withoutPick(view: View, field: Field): View {
  const isPick = (filter: Filter): boolean =>
    sameField(filter.field, field) && ['eq', 'empty', 'true', 'false'].includes(filter.word)
  return { ...view, filters: view.filters.filter((filter) => !isPick(filter)) }
}

/** The commonest values among the rows that pass the other filters, as `value` and `times`. */
export function commonValuesView(view: View, field: Field): View {
  return withParameters(
    { ...withoutPick(view, field), live: false },
    {
      select: spellSelect([
        { field, alias: 'value' },
        { aggregate: 'count', alias: 'times' },
      ]),
      order: 'times.desc',
      limit: String(MOST_VALUES),
      offset: null,
      _having: null,
      _distinct: null,
      _after: null,
    },
  )
}

export function withValue(view: View, field: Field, kind: Kind, value: unknown): View {
  const others = withoutPick(view, field)
  return { ...others, filters: [...others.filters, filterFor(field, kind, value)] }
}

function filterFor(field: Field, kind: Kind, value: unknown): Filter {
  if (value === null) return { field, word: 'empty', value: '' }
  if (kind === 'boolean') return { field, word: value ? 'true' : 'false', value: '' }
  if (kind === 'json' && typeof value === 'string') {
    return filterOfTest(field, `eq.${JSON.stringify(value)}`)
  }
  return filterOfTest(field, `eq.${kind === 'array' ? arrayText(value) : plainText(value)}`)
}

function arrayText(value: unknown): string {
  if (Array.isArray(value)) return `{${value.map(arrayText).join()}}`
  return value === null ? 'NULL' : quoted(plainText(value))
}
