// What must stay true: an instant gets the offset that PostgreSQL would give it. Node's own zone
// data may be of another version, so it is never asked.
//
// PostgreSQL has no list of a zone's changes. They are found by comparing the offsets at the two
// ends of short steps, and halving each step whose ends differ. That leans on three facts of the tz
// database: nothing changes before 1844, no offset has lasted less than three days, and after the
// last dated change, now in the 2080s, a yearly rule repeats with the calendar every 400 years.

import type { ZoneOffsets } from '../../core/rows/zone-offsets.js'
import { type Executor, queryJson } from '../connection/executor.js'

const startOfYear = (year: number): number => Date.UTC(year, 0, 1) / 1000

const START = startOfYear(1800)
const CYCLE_START = startOfYear(2200)
const END = startOfYear(2600)
const CYCLE_SECONDS = END - CYCLE_START
const DAY_SECONDS = 86_400
/** A yearly rule keeps each offset for months. */
const CYCLE_STEP_SECONDS = 14 * DAY_SECONDS
/** About 24 days, so that most instants are in the span that their bucket starts in. */
const BUCKET_SECONDS = 2 ** 21

const offsetAt = (seconds: string): string =>
  `pg_catalog.date_part('timezone', pg_catalog.to_timestamp(${seconds}))`

const steps = (from: number, to: number, size: number): string => `
  select low, low + ${size} as high
  from (select pg_catalog.generate_series(${from}::int8, ${to - 1}, ${size}) as low) as starts`

const ENDS_DIFFER = `${offsetAt('step.low')} <> ${offsetAt('step.high')}`

const CHANGES = `
  with recursive changing (low, high) as (
    select low, high
    from (
      ${steps(START, CYCLE_START, DAY_SECONDS)}
      union all ${steps(CYCLE_START, END, CYCLE_STEP_SECONDS)}
    ) as step
    where ${ENDS_DIFFER}
    union all
    select step.low, step.high
    from changing as whole,
      lateral (select (whole.low + whole.high) / 2 as middle) as cut,
      lateral (values (whole.low, middle), (middle, whole.high)) as step (low, high)
    where whole.high - whole.low > 1 and ${ENDS_DIFFER}
  )
  select json_agg(json_build_array(since, ${offsetAt('since')}) order by since)::text
  from (select ${START} as since union all select high from changing where high - low = 1) as spans`

/** From `since`, in seconds since 1970, until the next span. */
type Span = [since: number, offset: number]

let tablesMade = 0

/** The offsets of an executor's zone, if it has one. */
export async function zoneOffsets(
  executor: Executor,
  signal?: AbortSignal,
): Promise<ZoneOffsets | undefined> {
  if (executor.zone === undefined) return undefined
  return executor.zoneCache.get(`offsets ${executor.zone}`, async () => {
    const spans = await queryJson<Span[]>(executor, { sql: CHANGES }, { signal, disable: ['jit'] })
    return new OffsetTable(spans)
  })
}

class OffsetTable implements ZoneOffsets {
  readonly id = `zone ${tablesMade++}`
  /** By span. */
  readonly #ends: Float64Array
  readonly #offsets: Int32Array
  /** By bucket of time: the span in which it starts. Rows in any order then cost the same. */
  readonly #firstSpans: Uint16Array

  constructor(spans: readonly Span[]) {
    this.#ends = Float64Array.from(spans, (_, index) => spans[index + 1]?.[0] ?? Infinity)
    this.#offsets = Int32Array.from(spans, ([, offset]) => offset)
    let span = 0
    const length = Math.ceil((END - START) / BUCKET_SECONDS)
    this.#firstSpans = Uint16Array.from({ length }, (_, bucket) => {
      span = this.#spanAt(START + bucket * BUCKET_SECONDS, span)
      return span
    })
  }

  offsetAt(seconds: number): number {
    if (seconds < START) return this.#offsets[0]
    const known = seconds < END ? seconds : CYCLE_START + ((seconds - END) % CYCLE_SECONDS)
    const bucket = ((known - START) / BUCKET_SECONDS) | 0
    return this.#offsets[this.#spanAt(known, this.#firstSpans[bucket])]
  }

  #spanAt(seconds: number, earliest: number): number {
    let span = earliest
    while (this.#ends[span] <= seconds) span++
    return span
  }
}
