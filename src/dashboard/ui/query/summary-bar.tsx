import type { VNode } from 'preact'
import { bucketLabel, bucketOption, isWholeDays, OFFERED_SIZES } from '../../model/buckets.js'
import type { Field } from '../../model/field.js'
import { isTime, kindOf } from '../../model/kind.js'
import { orderOf, type Question, spellOrder, withItems } from '../../model/question.js'
import { canFill, isMeasure, type Item, outputName, percentOf } from '../../model/select.js'
import { type Source, typeOf } from '../../model/source.js'
import {
  FRACTIONS,
  groupable,
  groupOf,
  groupsThatPart,
  measurable,
  type Measure,
  measureOf,
  MEASURES,
  withGroup,
} from '../../model/summary.js'
import { withParameters } from '../../view.js'
import { Chip } from '../controls/chip.js'
import { Choice } from '../controls/choice.js'
import { FieldChoice, FieldMenu } from '../controls/field-list.js'
import { Switch } from '../controls/switch.js'
import type { Go } from '../use-address.js'

interface Props {
  question: Question
  go: Go
}

interface ItemProps {
  source: Source
  item: Item
  onChange(item: Item): void
  onRemove?(): void
}

const TOPS = ['5', '10', '25', '100']

export function SummaryBar({ question, go }: Props): VNode {
  const { source, items = [] } = question
  const measures = items.filter(isMeasure)
  const groups = items.filter((item) => !isMeasure(item))
  const show = (next: readonly Item[]): void => go(withItems(question, next))
  const propsOf = (item: Item): ItemProps => ({
    source,
    item,
    onChange: (changed) => show(items.with(items.indexOf(item), changed)),
    onRemove: () => show(items.filter((other) => other !== item)),
  })
  const groupBy = (field: Field, place?: number): void =>
    show([...withGroup(source, groups, field, place), ...measures])
  const addMeasure = (): void => {
    const countsRows = measures.some(({ field }) => !field)
    show([...items, measureOf(source, countsRows ? 'sum' : 'rows')])
  }

  return (
    <div class="bar summary" role="group" aria-label="Summary">
      {measures.map((item) => (
        <MeasureChip {...propsOf(item)} {...(measures.length === 1 && { onRemove: undefined })} />
      ))}
      <button type="button" class="add" onClick={addMeasure}>
        + Measure
      </button>
      <span class="hint">by</span>
      {groups.map((item, place) => (
        <GroupChip {...propsOf(item)} onField={(field) => groupBy(field, place)} />
      ))}
      <FieldMenu label="+ Group" fields={groupable(source)} onPick={(field) => groupBy(field)} />
      <BucketOptions question={question} go={go} />
      {groups.length > 0 && <TopChoice question={question} go={go} />}
      {groups.map(({ field }, place) => {
        const parting = groupsThatPart(source, groups[place], groups)
        const part = (): void => show([...groups.toSpliced(place + 1, 0, ...parting), ...measures])
        return (
          parting.length > 0 && (
            <p class="hint merged">
              {field?.via} with the same {field?.column} are one group.{' '}
              <button type="button" onClick={part}>
                Keep them apart
              </button>
            </p>
          )
        )
      })}
    </div>
  )
}

function MeasureChip({ source, item, onChange, onRemove }: ItemProps): VNode {
  const measure = (item.field ? item.aggregate : 'rows') as Measure
  const offered = (Object.keys(MEASURES) as Measure[]).filter(
    (each) => each === measure || measurable(source, each).length > 0,
  )
  return (
    <Chip name={`measure ${outputName(item)}`} onRemove={onRemove}>
      <Choice
        name="Measure"
        value={measure}
        options={offered.map((each) => [each, MEASURES[each].label] as const)}
        onChange={(chosen) => onChange(measureOf(source, chosen, item.field))}
      />
      {item.field && (
        <FieldChoice
          name="Measured column"
          value={item.field}
          fields={measurable(source, measure)}
          onChange={(field) => onChange(measureOf(source, measure, field, item.fraction))}
        />
      )}
      {item.fraction && (
        <Choice
          name="Percentile"
          value={item.fraction}
          options={[...new Set([...FRACTIONS, item.fraction])].map(
            (each) => [each, `at ${percentOf(each)}%`] as const,
          )}
          onChange={(fraction) => onChange(measureOf(source, measure, item.field, fraction))}
        />
      )}
    </Chip>
  )
}

function GroupChip({
  source,
  item,
  onChange,
  onRemove,
  onField,
}: ItemProps & { onField(field: Field): void }): VNode {
  const field = item.field as Field
  const kind = kindOf(typeOf(source, field))
  const offered = OFFERED_SIZES.filter((size) => kind === 'timestamp' || isWholeDays(size))
  const units = [...new Set([...offered, item.unit ?? 'day'])]
  return (
    <Chip name={`group ${outputName(item)}`} onRemove={onRemove}>
      <FieldChoice
        name="Grouped column"
        value={field}
        fields={groupable(source)}
        onChange={onField}
      />
      {isTime(kind) && (
        <Choice
          name="Time bucket"
          value={item.unit ?? ''}
          options={[
            ...units.map((unit) => [unit, `per ${bucketLabel(unit)}`] as const),
            ['', 'exactly'],
          ]}
          onChange={(unit) => onChange(groupOf(source, field, unit === '' ? null : unit))}
        />
      )}
    </Chip>
  )
}

function BucketOptions({ question: { view, items = [] }, go }: Props): VNode {
  const weekStart = bucketOption(view, '_week_start') ?? 'monday'
  return (
    <>
      {items.some(({ unit }) => unit === 'week') && (
        <Choice
          name="First day of the week"
          value={weekStart}
          options={[...new Set(['monday', 'saturday', 'sunday', weekStart])].map(
            (day) => [day, `from ${day.charAt(0).toUpperCase()}${day.slice(1)}`] as const,
          )}
          onChange={(day) => go(withParameters(view, { _week_start: day }))}
        />
      )}
      {canFill(items) && (
        <Switch
          label="Empty buckets"
          about="Also show the buckets in which no row falls"
          checked={bucketOption(view, '_fill') === 'true'}
          onChange={(fills) => go(withParameters(view, { _fill: String(fills) }))}
        />
      )}
    </>
  )
}

/** A short way to set the order and the limit. */
function TopChoice({ question: { view, items = [] }, go }: Props): VNode {
  const order = orderOf(view)
  const measures = items.filter(isMeasure).map(outputName)
  const rankedBy = order?.descending && measures.includes(order.name) ? order.name : undefined
  const limit = view.query.get('limit')
  const limited = rankedBy ? limit : 'first'
  const value = limit === null ? 'all' : (limited as string)
  const labelOf = (top: string): string => {
    if (top === 'all') return 'All groups'
    return top === 'first' ? `First ${limit}` : `Top ${top}`
  }
  const choose = (top: string): void => {
    if (top === 'all') return go(withParameters(view, { order: null, limit: null }))
    const ranking = spellOrder({ name: rankedBy ?? measures[0], descending: true })
    go(withParameters(view, { order: ranking, limit: top }))
  }
  return (
    <Choice
      name="Groups to show"
      value={value}
      options={[...new Set(['all', ...TOPS, value])].map((top) => [top, labelOf(top)] as const)}
      onChange={choose}
    />
  )
}
