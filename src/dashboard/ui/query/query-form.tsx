import type { VNode } from 'preact'
import { looksLikeFilter } from '../../../../core/query/pairs.js'
import { type Filter, fitted, newFilter } from '../../model/filter.js'
import { kindOf } from '../../model/kind.js'
import { orderOf, type Question, withItems } from '../../model/question.js'
import { canFill, parseSelect } from '../../model/select.js'
import { Chip } from '../controls/chip.js'
import { FieldMenu } from '../controls/field-list.js'
import type { Go, Move } from '../use-address.js'
import { ColumnChooser } from './column-chooser.js'
import { FilterChip } from './filter-chip.js'
import { ParameterField } from './parameter-field.js'
import { SummaryBar } from './summary-bar.js'
import { ZonePicker } from './zone-picker.js'

interface Props {
  question: Question
  go: Go
  onSubmit(): void
}

export function QueryForm({ question, go, onSubmit }: Props): VNode {
  const { source, view, isSummary } = question
  const setFilters = (filters: Filter[], move?: Move): void => go({ ...view, filters }, move)
  const toggleSummary = (): void => {
    const items = isSummary ? parseSelect('*', source) : parseSelect('count()', source)
    go(withItems(question, items ?? []))
  }
  const onKeyDown = ({ key, target }: KeyboardEvent): void => {
    if (key === 'Enter' && (target as Element).matches('.chip input')) onSubmit()
  }

  return (
    <section id="query" aria-label="Question" onKeyDown={onKeyDown}>
      <div class="bar">
        {source.parameters.map((parameter) => (
          <ParameterField key={parameter.name} parameter={parameter} view={view} go={go} />
        ))}
        {view.filters.map((filter, index) => (
          <FilterChip
            source={source}
            filter={filter}
            onChange={(changed, move) =>
              setFilters(view.filters.with(index, fitted(changed, source)), move)
            }
            onRemove={() => setFilters(view.filters.toSpliced(index, 1))}
          />
        ))}
        <WrittenParameters question={question} go={go} />
        {source.queryable && (
          <FieldMenu
            label="+ Filter"
            fields={source.fields}
            onPick={(field) => setFilters([...view.filters, newFilter(field, kindOf(field.type))])}
          />
        )}
        <div class="tools">
          {source.queryable && !isSummary && <ColumnChooser question={question} go={go} />}
          {source.queryable && (
            <button type="button" aria-pressed={isSummary} onClick={toggleSummary}>
              Summarize
            </button>
          )}
          {!view.live && (
            <ParameterField
              parameter={{ name: 'limit', type: 'bigint', required: false, default: 'none' }}
              view={view}
              go={go}
            />
          )}
          <ZonePicker view={view} go={go} />
        </div>
      </div>
      {isSummary && <SummaryBar question={question} go={go} />}
    </section>
  )
}

/** What was written into the URL by hand and has no control. It applies, so it is shown. */
function WrittenParameters({ question, go }: Omit<Props, 'onSubmit'>): VNode {
  const { source, view, items } = question
  const controlled = ['limit', '_tz', ...source.parameters.map(({ name }) => name)]
  if (items) controlled.push('select')
  const options: unknown[] = [
    items && canFill(items) && '_fill',
    items?.some(({ unit }) => unit === 'week') && '_week_start',
  ]
  const pairs = [...view.query]
  const remove = (index: number): void => {
    go({ ...view, query: new URLSearchParams(pairs.toSpliced(index, 1)) })
  }
  return (
    <>
      {pairs.map(
        ([name, value], index) =>
          !controlled.includes(name) &&
          (!options.includes(name) || looksLikeFilter(value)) &&
          !(name === 'order' && isOrderShown(question)) && (
            <Chip name={name} onRemove={() => remove(index)}>
              <span>{name}</span>
              <code title={value}>{value}</code>
            </Chip>
          ),
      )}
    </>
  )
}

function isOrderShown({ view, columns }: Question): boolean {
  const order = orderOf(view)
  return order !== undefined && (columns?.some(({ name }) => name === order.name) ?? true)
}
