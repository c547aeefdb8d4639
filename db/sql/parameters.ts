import { RowstreamError } from '../../core/errors.js'
import type { Shape } from '../../core/query/shape.js'
import { unambiguousMoment } from '../../core/text/url-moments.js'
import type { Executor } from '../connection/executor.js'
import type { WireValue } from '../wire/messages.js'
import { type GivenValue, spelledForAnyZone } from './time-zone.js'

/** A statement takes 65,535 values, and a page adds those of its position. */
const MAX_GIVEN = 60_000

/** A caller's value that other requests of the same shape have too. */
export interface SlottedValue extends GivenValue {
  slot?: number
  /** Rewrites the text before it is bound. */
  prepare?(text: string): string
}

/**
 * The values bound to a statement, each with a label for where in the request it came from. A
 * filter's value must reach SQL only through `bindGiven`, with its slot: the SQL serves other values.
 */
export class Parameters {
  constructor(
    readonly values: WireValue[] = [],
    readonly labels: (string | undefined)[] = [],
    /** Those of the values that are a caller's text for a date or time. */
    readonly given: (GivenValue & { index: number })[] = [],
    /** Whether another dialect's driver sends them. */
    readonly throughDriver = false,
    /** Those of the values that came from a slot. */
    readonly slotted: (SlottedValue & { index: number })[] = [],
  ) {}

  /**
   * The cast of a placeholder whose value is PostgreSQL's text for a type. A driver that learns of
   * the type would convert the text as it does a value of JavaScript: Postgres.js rounds a
   * timestamp to milliseconds, and makes every boolean false. So it is told of text only.
   */
  castTo(typeSql: string): string {
    return this.throughDriver ? `::text::${typeSql}` : `::${typeSql}`
  }

  /** Adds a value and gives its placeholder. */
  bind(value: WireValue, label?: string): string {
    this.labels[this.values.length] = label
    return `$${this.values.push(value)}`
  }

  /** Adds a caller's text for a value of a known type. */
  bindGiven(value: SlottedValue): string {
    const index = this.values.length
    if (index >= MAX_GIVEN) {
      throw new RowstreamError(
        'QUERY_TOO_LARGE',
        `The filters have more than ${MAX_GIVEN} values.`,
        {
          hint: 'A long in.(…) list of numbers, text or UUIDs counts as one.',
        },
      )
    }
    if (value.slot !== undefined) this.slotted.push({ ...value, index })
    return this.bind(this.#checked(value, value.text, index), value.label)
  }

  /** Whether every value that a shape leaves out is bound, and so can be replaced. */
  fills({ values }: Shape): boolean {
    const isBound = (slot: number): boolean => this.slotted.some((value) => value.slot === slot)
    return values.every((text, slot) => text === undefined || isBound(slot))
  }

  /** The parameters of another request of the same shape. Its times have yet to be spelled. */
  refilled({ values }: Shape): Parameters {
    const refilled = new Parameters([...this.values], this.labels, [], this.throughDriver)
    for (const value of this.slotted) {
      const text = values[value.slot as number]
      if (text === undefined) continue
      refilled.values[value.index] = refilled.#checked(value, text, value.index)
    }
    return refilled
  }

  #checked(value: SlottedValue, given: string, index: number): string {
    const { type, label, array, prepare } = value
    const prepared = prepare?.(given) ?? given
    const name = array ? `_${type.name}` : type.name
    const text = type.temporal ? unambiguousMoment(prepared, name, label) : prepared
    if (type.temporal || type.zoned) this.given.push({ ...value, text, index })
    return text
  }

  /** Rewrites the callers' times so that they mean to the executor what they mean to the caller. */
  async spellForAnyZone(executor: Executor, signal?: AbortSignal): Promise<void> {
    const texts = await spelledForAnyZone(executor, this.given, signal)
    for (const [nth, { index }] of this.given.entries()) this.values[index] = texts[nth]
  }

  copy(): Parameters {
    const { values, labels, given, throughDriver, slotted } = this
    return new Parameters([...values], [...labels], [...given], throughDriver, [...slotted])
  }
}
