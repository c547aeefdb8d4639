import type { VNode } from 'preact'
import type { Run } from '../../data/run.js'
import { bucketLabel } from '../../model/buckets.js'
import { cellText, grouped } from '../../model/cell-text.js'
import { type ChartPlan, linesOf } from '../../model/chart-plan.js'
import { fieldLabel } from '../../model/field.js'
import type { Column } from '../../model/columns.js'
import { percentOf } from '../../model/select.js'
import { MEASURES } from '../../model/summary.js'
import type { View } from '../../view.js'
import { Choice } from '../controls/choice.js'
import type { Go } from '../use-address.js'
import { Bars, MOST_BARS } from './bars.js'
import { COLOURS, Plot } from './plot.js'

interface Props {
  plan: ChartPlan
  run: Run
  view: View
  go: Go
}

interface Drawing {
  figure: VNode
  notes: (string | false)[]
}

export function ChartCard({ plan, run, view, go }: Props): VNode {
  const { rows } = run.store
  if (plan.shape === 'figures') {
    return (
      <section class="figures" aria-label="Chart">
        {plan.choices.map((column) => (
          <p class="card">
            <span class="hint">{titleOf(column)}</span>
            <output>{rows[0] ? cellText(rows[0][column.name], column) : '…'}</output>
          </p>
        ))}
      </section>
    )
  }

  // Times without a zone of their own are plotted as they read.
  const hasZone = /^timestamp(tz|.* with time zone)/.test(plan.time?.type ?? '')
  const zone = (hasZone && view.query.get('_tz')) || 'UTC'
  const { figure, notes } = DRAWINGS[plan.shape](plan, run, zone)
  const isPartial = run.hasMore || (plan.shape !== 'rows' && run.store.partial)
  if (isPartial) notes.push(`of the first ${grouped(rows.length)} rows only`)
  return (
    <section id="chart" class="card" aria-label="Chart">
      <div class="card-head">
        {plan.choices.length > 1 ? (
          <Choice
            name="Charted column"
            value={plan.value.name}
            options={plan.choices.map((column) => [column.name, titleOf(column)] as const)}
            onChange={(chart) => go({ ...view, chart })}
          />
        ) : (
          <b>{titleOf(plan.value)}</b>
        )}
        <span class="hint">{notes.filter(Boolean).join('; ')}</span>
      </div>
      {figure}
    </section>
  )
}

const DRAWINGS = { bars: drawBars, lines: drawLines, rows: drawRows }

function drawBars(plan: ChartPlan, { store: { rows } }: Run): Drawing {
  return {
    figure: <Bars plan={plan} rows={rows} />,
    notes: [
      `by ${plan.groups.map(titleOf).join(' and ')}`,
      rows.length > MOST_BARS && `the first ${MOST_BARS} groups`,
    ],
  }
}

function drawLines(plan: ChartPlan, { store }: Run, zone: string): Drawing {
  const { seconds, lines, omitted, unplaced } = linesOf(store.rows, plan, COLOURS.length)
  return {
    figure: <Plot x={seconds} lines={lines} zone={zone} />,
    notes: [
      `by ${[plan.time as Column, ...plan.groups].map(titleOf).join(' and ')}`,
      omitted > 0 && `without the ${grouped(omitted)} smallest groups`,
      unplaced > 0 &&
        `without ${grouped(unplaced)} ${unplaced === 1 ? 'row' : 'rows'} whose time cannot be drawn`,
    ],
  }
}

function drawRows({ value }: ChartPlan, { received: { series } }: Run, zone: string): Drawing {
  const { byTime, data, texts } = series.points(value.name)
  const [x, highs, lows, means] = data
  const { rowsPerBucket, timeColumn } = series
  const lines = [{ label: value.name, values: means, texts }]
  return {
    figure: <Plot x={x} lines={lines} band={[highs, lows]} zone={byTime ? zone : undefined} />,
    notes: [
      `by ${byTime ? timeColumn : 'row number'}`,
      rowsPerBucket > 1 && `mean and range of every ${grouped(rowsPerBucket)} rows`,
    ],
  }
}

function titleOf({ name, item }: Column): string {
  if (!item) return name
  if (!item.field) return MEASURES.rows.label
  if (item.fraction) return `Percentile ${percentOf(item.fraction)} of ${fieldLabel(item.field)}`
  if (item.aggregate) return `${MEASURES[item.aggregate].label} ${fieldLabel(item.field)}`
  return item.unit
    ? `${bucketLabel(item.unit)} of ${fieldLabel(item.field)}`
    : fieldLabel(item.field)
}
