import { byId, element } from './dom.js'
import { type Source, spelled } from './view.js'

/** The operators on offer: the grammar's text before the value, and a label. */
const OPERATORS = [
  ['eq.', '='],
  ['neq.', '≠'],
  ['gt.', '>'],
  ['gte.', '≥'],
  ['lt.', '<'],
  ['lte.', '≤'],
  ['ilike.', 'like (* for any)'],
  ['in.', 'in (a,b)'],
  ['is.null', 'is null'],
  ['not.is.null', 'is not null'],
  ['', 'as written'],
]

/** The list of `in` may be typed without its parentheses. */
function operandOf(operator: string, typed: string): string {
  return operator === 'in.' && !typed.startsWith('(') ? `(${typed})` : typed
}

/** The fields for a source's parameters, filters and limit. */
export class QueryForm {
  readonly #form = byId<HTMLFormElement>('query')
  /** One for each field, in order. */
  #readers: (() => [string, string] | undefined)[] = []

  show(source: Source, query: URLSearchParams): void {
    const focused = [...this.#form.elements].indexOf(document.activeElement as Element)
    this.#readers = []
    const parameters = source.parameters.map(({ name, type, required, default: fallback }) =>
      this.#field(
        name,
        query,
        { type: type === 'date' ? 'date' : 'text', required, placeholder: fallback ?? type },
        type === 'date' ? fallback : undefined,
      ),
    )
    const add = element(
      'button',
      { type: 'button', id: 'add-filter', hidden: !source.queryable },
      '+ Filter',
    )
    add.onclick = () => {
      const filter = this.#filter(source, spelled(source.columns[0].name))
      add.before(filter)
      filter.querySelector('select')?.focus()
    }
    const filters: HTMLElement[] = []
    for (const [name, value] of query) {
      if (name === 'limit' || source.parameters.some((parameter) => parameter.name === name)) {
        continue
      }
      if (source.columns.some((column) => spelled(column.name) === name)) {
        filters.push(this.#filter(source, name, value))
      } else {
        // The order, and whatever was written into the URL by hand.
        this.#readers.push(() => [name, value])
      }
    }
    this.#form.replaceChildren(
      ...parameters,
      ...filters,
      add,
      this.#field('limit', query, { type: 'number', min: '0', placeholder: 'all' }),
    )
    const successor = this.#form.elements[focused] as HTMLElement | undefined
    successor?.focus()
  }

  read(): URLSearchParams {
    return new URLSearchParams(
      this.#readers.map((read) => read()).filter((pair) => pair !== undefined),
    )
  }

  #field(
    name: string,
    query: URLSearchParams,
    properties: Partial<HTMLInputElement>,
    initial?: string | null,
  ): HTMLElement {
    const input = element('input', { ...properties, name, value: query.get(name) ?? initial ?? '' })
    this.#readers.push(() => (input.value === '' ? undefined : [name, input.value]))
    return element('label', { className: 'field' }, element('span', {}, name), input)
  }

  #filter({ columns }: Source, name: string, test?: string): HTMLElement {
    const [chosen] = OPERATORS.find(([lead]) => test?.startsWith(lead) ?? true) as string[]
    const option = (value: string, label: string, selected: boolean): HTMLElement =>
      element('option', { value, selected }, label)
    const column = element(
      'select',
      { ariaLabel: 'Filter column' },
      ...columns.map((each) => option(spelled(each.name), each.name, spelled(each.name) === name)),
    )
    const operator = element(
      'select',
      { ariaLabel: 'Filter operator' },
      ...OPERATORS.map(([lead, label]) => option(lead, label, lead === chosen)),
    )
    const value = element('input', {
      ariaLabel: 'Filter value',
      placeholder: 'value',
      value: test?.slice(chosen.length) ?? '',
    })
    const remove = element('button', { type: 'button', ariaLabel: 'Remove filter' }, '×')
    const filter = element('div', { className: 'field' }, column, operator, value, remove)
    const fit = (): void => {
      value.hidden = operator.value.endsWith('null')
    }
    operator.onchange = fit
    fit()
    remove.onclick = () => {
      filter.remove()
      byId('add-filter').focus()
      this.#form.requestSubmit()
    }
    this.#readers.push(() => {
      // An empty value counts only if the URL had it so.
      const unfinished = !value.hidden && value.value === '' && test !== chosen
      if (!filter.isConnected || unfinished) return undefined
      const operand = value.hidden ? '' : operandOf(operator.value, value.value)
      return [column.value, operator.value + operand]
    })
    return filter
  }
}
