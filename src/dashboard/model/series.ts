import { secondsOf } from './chart-plan.js'
import type { Column } from './columns.js'
import { isTime } from './kind.js'
import type { Row } from './source.js'

const MAX_BUCKETS = 1000
const DOUBLE_DIGITS = 17
const MEAN_DIGITS = 9

interface Tally {
  min: number
  max: number
  sum: number
  count: number
}

interface Bucket {
  firstRow: number
  seconds: number
  /** By column. */
  tallies: Tally[]
}

interface Points {
  byTime: boolean
  data: [number[], ...(number | null)[][]]
  texts: string[]
}

/** Every row's numbers in bounded memory: when the buckets run out, neighbours merge. */
export class Series {
  rowsPerBucket = 1
  #buckets: Bucket[] = []
  #rows = 0

  readonly columns: readonly string[]
  readonly timeColumn: string | undefined

  constructor(columns: readonly Column[]) {
    this.columns = columns.filter(({ kind }) => kind === 'number').map(({ name }) => name)
    this.timeColumn = columns.find(({ kind }) => isTime(kind))?.name
  }

  /** Of live rows, which are kept with the last written first. */
  static ofLive(columns: readonly Column[], rows: readonly Row[]): Series {
    const series = new Series(columns)
    const { timeColumn } = series
    const timed = rows
      .toReversed()
      .map((row) => ({ row, at: timeColumn ? secondsOf(row[timeColumn]) : NaN }))
    if (timed.every(({ at }) => !Number.isNaN(at))) timed.sort((a, b) => a.at - b.at)
    for (const { row } of timed) series.add(row)
    return series
  }

  add(row: Row): void {
    if (this.#rows % this.rowsPerBucket === 0) this.#startBucket(row)
    this.#rows++
    const { tallies } = this.#buckets[this.#buckets.length - 1]
    for (let index = 0; index < tallies.length; index++) {
      const value = Number(row[this.columns[index]] ?? NaN)
      if (!Number.isFinite(value)) continue
      const tally = tallies[index]
      tally.min = Math.min(tally.min, value)
      tally.max = Math.max(tally.max, value)
      tally.sum += value
      tally.count++
    }
  }

  /**
   * A column's maximum, minimum and mean: over time if the rows came in order of time, and
   * otherwise over their numbers. The texts are those of the means.
   */
  points(column: string): Points {
    const buckets = this.#buckets
    const index = this.columns.indexOf(column)
    const byTime =
      buckets.length > 1 &&
      buckets.every(({ seconds }, nth) => seconds >= buckets[Math.max(0, nth - 1)].seconds)
    const line = (value: (tally: Tally) => number): (number | null)[] =>
      buckets.map(({ tallies }) => (tallies[index]?.count ? value(tallies[index]) : null))
    const means = line(({ sum, count }) => sum / count)
    const maximumSignificantDigits = this.rowsPerBucket === 1 ? DOUBLE_DIGITS : MEAN_DIGITS
    const { format } = new Intl.NumberFormat('en', { maximumSignificantDigits })
    return {
      byTime,
      texts: means.map((mean) => (mean === null ? '' : format(mean))),
      data: [
        buckets.map((bucket) => (byTime ? bucket.seconds : bucket.firstRow)),
        line(({ max }) => max),
        line(({ min }) => min),
        means,
      ],
    }
  }

  #startBucket(row: Row): void {
    if (this.#buckets.length === MAX_BUCKETS) {
      this.rowsPerBucket *= 2
      this.#buckets = mergeNeighbours(this.#buckets)
    }
    const seconds = this.timeColumn === undefined ? NaN : secondsOf(row[this.timeColumn])
    this.#buckets.push({
      firstRow: this.#rows + 1,
      seconds,
      tallies: this.columns.map(() => ({ min: Infinity, max: -Infinity, sum: 0, count: 0 })),
    })
  }
}

/** Half as many buckets, from an even number of them. */
function mergeNeighbours(buckets: Bucket[]): Bucket[] {
  const merged: Bucket[] = []
  for (let nth = 0; nth < buckets.length; nth += 2) {
    const next = buckets[nth + 1]
    const tallies = buckets[nth].tallies.map((own, index) => merge(own, next.tallies[index]))
    merged.push({ ...buckets[nth], tallies })
  }
  return merged
}

function merge(a: Tally, b: Tally): Tally {
  return {
    min: Math.min(a.min, b.min),
    max: Math.max(a.max, b.max),
    sum: a.sum + b.sum,
    count: a.count + b.count,
  }
}
