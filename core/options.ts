// Checks the options of the library's functions, each by a table of rules. The client uses this
// file too, so it stays small and imports nothing.

/** Gives the value to use, or throws an error that names the option. */
type Rule = (value: unknown, name: string) => unknown

export type Rules<Options> = Record<keyof Options, Rule>

/** A longer timer would fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1

/**
 * A copy of `options` in which each that has a rule has passed it, or is left out if it was
 * `undefined` or `null`. `owner` says in an error whose they are.
 */
export function checkOptions<Options extends object>(
  options: Options,
  rules: Partial<Rules<NoInfer<Options>>>,
  owner: string,
): Options {
  if (Object(options) !== options || Array.isArray(options)) {
    throw refusal(`options of ${owner}`, 'an object', options)
  }
  const checked = { ...options }
  for (const name in rules) {
    const key = name as keyof Options
    const given = options[key]
    if (given === undefined || given === null) delete checked[key]
    else checked[key] = (rules[key] as Rule)(given, `${name} of ${owner}`) as typeof given
  }
  return checked
}

/** The value is not shown, because it may be a password or a URL that has one. */
function refusal(name: string, expected: string, value: unknown): Error {
  const message = `The ${name} must be ${expected}.`
  return typeof value === 'number' ? new RangeError(message) : new TypeError(message)
}

export function rule(expected: string, test: (value: unknown) => boolean): Rule {
  return (value, name) => {
    if (test(value)) return value
    throw refusal(name, expected, value)
  }
}

/**
 * A count or a time, also as the digits of an environment variable. A fraction is rounded up.
 * `Infinity` becomes the most that a timer can wait, which is no limit in practice.
 */
export function atLeast(min: number): Rule {
  return (value, name) => {
    const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value
    if (typeof number !== 'number' || !(number >= min)) {
      throw refusal(name, `a number of at least ${min}`, value)
    }
    return Math.min(Math.ceil(number), MAX_TIMER_MS)
  }
}

export const onOrOff: Rule = (value, name) => {
  if (/^(true|1)$/.test(String(value))) return true
  if (/^(false|0|)$/.test(String(value))) return false
  throw refusal(name, 'true or false', value)
}

/** `false`, as from `wanted && 'exact'`, chooses none. */
export function oneOf(...choices: string[]): Rule {
  const check = rule(`one of ${choices.join(', ')}`, (value) => choices.includes(value as string))
  return (value, name) => (value === false ? undefined : check(value, name))
}

/** Options within an option. */
export function nested<Options>(rules: Rules<Options>): Rule {
  return (value, name) => checkOptions(value as Options & object, rules, name)
}

export const names = /* @__PURE__ */ rule(
  'an array of strings',
  (value) => Array.isArray(value) && value.every((name) => typeof name === 'string'),
)

export const aSignal = /* @__PURE__ */ rule('an AbortSignal', (value) => 'aborted' in Object(value))
