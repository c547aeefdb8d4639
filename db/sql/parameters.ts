import { unambiguousMoment } from '../../core/text/dates.js'
import type { Executor } from '../connection/executor.js'
import type { WireValue } from '../wire/messages.js'
import { type GivenValue, spelledForAnyZone } from './time-zone.js'

/** The values bound to a statement, each with a label for where in the request it came from. */
export class Parameters {
  constructor(
    readonly values: WireValue[] = [],
    readonly labels: (string | undefined)[] = [],
    /** Those of the values that are a caller's text for a date or time. */
    readonly given: (GivenValue & { index: number })[] = [],
    /** Whether another dialect's driver sends them. */
    readonly throughDriver = false,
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
  bindGiven(value: GivenValue): string {
    const { type, label } = value
    const text = type.temporal ? unambiguousMoment(value.text, label) : value.text
    if (type.temporal || type.zoned) this.given.push({ ...value, text, index: this.values.length })
    return this.bind(text, label)
  }

  /** Rewrites the callers' times so that they mean to the executor what they mean to the caller. */
  async spellForAnyZone(executor: Executor, signal?: AbortSignal): Promise<void> {
    const texts = await spelledForAnyZone(executor, this.given, signal)
    for (const [nth, { index }] of this.given.entries()) this.values[index] = texts[nth]
  }

  copy(): Parameters {
    return new Parameters([...this.values], [...this.labels], [...this.given], this.throughDriver)
  }
}
