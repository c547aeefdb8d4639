// Which chart fits a result.

import { stringifyExact } from '../../../core/json/stringify-exact.js'
import { bucketSeconds, DAY_SECONDS } from './buckets.js'
import { cellText } from './cell-text.js'
import type { Column } from './columns.js'
import { isIdentifier, isTime } from './kind.js'
import type { Question } from './question.js'
import type { Row } from './source.js'

export interface ChartPlan {
  /**
   * `figures` for a summary without groups, `lines` for one over time, `bars` for any other, and
   * `rows` for rows that are not summarized.
   */
  shape: 'figures' | 'lines' | 'bars' | 'rows'
  shown: boolean
  /** The columns that could be plotted, and the one that is. */
  choices: Column[]
  value: Column
  time?: Column
  /** The groups, apart from the time. */
  groups: Column[]
}

export interface Lines {
  seconds: number[]
  lines: { label: string; values: (number | null)[]; texts: string[] }[]
}

/** What the lines leave out. */
interface LeftOut {
  /** The number of the smallest groups. */
  omitted: number
  /** The number of rows whose time is not on the axis, or too near to another's in their line. */
  unplaced: number
}

interface Line {
  label: string
  size: number
  /** By their time in seconds. */
  rows: Map<number, Row>
}

const TIME_WITHOUT_ZONE = /T[\d:.]+$/

export function chartPlanOf(question: Question): ChartPlan | undefined {
  const { view, source, isSummary, columns = [] } = question
  const measures = columns.filter(({ item }) => item?.aggregate)
  const groups = isSummary ? columns.filter((column) => !measures.includes(column)) : []
  if (isSummary && groups.length === 0) {
    return { shape: 'figures', shown: !view.noChart, choices: measures, value: measures[0], groups }
  }

  const numbers = (isSummary ? measures : columns).filter(({ kind }) => kind === 'number')
  const choices = numbers.filter(
    ({ name }) => isSummary || name === view.chart || !isIdentifier(name),
  )
  const value = choices.find(({ name }) => name === view.chart) ?? choices.at(isSummary ? 0 : -1)
  if (!value) return undefined
  const time = (isSummary ? groups : columns).find(({ kind }) => isTime(kind))
  if (!isSummary) {
    const isTimeSeries = time !== undefined && source.key?.join() === time.name
    const shown = !view.noChart && (view.chart !== null || isTimeSeries)
    return { shape: 'rows', shown, choices, value, time, groups }
  }
  // The ten best days are a ranking, and a line between them would mean nothing.
  const isRanking = view.query.has('limit') && view.query.has('order')
  const common = { shown: !view.noChart, choices, value }
  if (!time || isRanking) return { ...common, shape: 'bars', groups }
  return { ...common, shape: 'lines', time, groups: groups.filter((group) => group !== time) }
}

export function groupLabel(row: Row, groups: readonly Column[]): string {
  return groups.map((group) => cellText(row[group.name], group)).join(' · ')
}

/** A date, or a time without a zone, counts as in UTC. NaN for NULL and the infinities. */
export function secondsOf(time: unknown): number {
  const text = String(time)
  return Date.parse(TIME_WITHOUT_ZONE.test(text) ? `${text}Z` : text) / 1000
}

/** A line for each of the other groups, the largest first, up to `most` of them. */
export function linesOf(
  rows: readonly Row[],
  { time, value, groups }: ChartPlan,
  most: number,
): Lines & LeftOut {
  // Different groups may have one label, as NULL and the text "null" do.
  const byGroup = new Map<string, Line>()
  let unplaced = 0
  const times = new Set<number>()
  for (const row of rows) {
    const at = secondsOf(row[(time as Column).name])
    const group = stringifyExact(groups.map(({ name }) => row[name]))
    const label = groups.length > 0 ? groupLabel(row, groups) : value.name
    const line = byGroup.get(group) ?? { label, size: 0, rows: new Map<number, Row>() }
    if (Number.isNaN(at) || line.rows.has(at)) {
      unplaced++
      continue
    }
    line.size += Math.abs(Number(row[value.name])) || 0
    line.rows.set(at, row)
    byGroup.set(group, line)
    times.add(at)
  }
  const seconds = withGaps(
    [...times].sort((a, b) => a - b),
    time as Column,
  )
  const largest = [...byGroup.values()].sort((a, b) => b.size - a.size).slice(0, most)
  const lines = largest.map((line) => {
    const cells = seconds.map((at) => line.rows.get(at)?.[value.name] ?? null)
    return {
      label: line.label,
      values: cells.map((cell) => (Number.isFinite(Number(cell ?? NaN)) ? Number(cell) : null)),
      texts: cells.map((cell) => (cell === null ? '' : cellText(cell, value))),
    }
  })
  return { seconds, lines, omitted: byGroup.size - lines.length, unplaced }
}

/** Adds a time wherever buckets are missing, so that no line runs through them. */
function withGaps(times: readonly number[], { item, kind }: Column): number[] {
  const exactStep = kind === 'date' ? DAY_SECONDS : Infinity
  const step = item?.unit ? bucketSeconds(item.unit) : exactStep
  // A change of the clocks makes a bucket longer.
  return times.flatMap((at, nth) => (times[nth + 1] - at > 1.5 * step ? [at, at + step] : [at]))
}
