// The rules for the options of `createClient()` and of its methods. The client must stay small, so
// an option has none if a bad value already fails at once, as a signal that is none does.
import { atLeast, checkOptions, nested, oneOf, rule, type Rules } from '../../core/options.js'
import type { EventOptions } from './event-stream.js'
import type { LiveOptions } from './live.js'
import type { ManyOptions } from './many.js'
import type { RetryOptions } from './retry.js'
import type { RowOptions } from './rows.js'
import type { ClientOptions } from './transport.js'
import type { WatchOptions } from './watch.js'

type CallOptions = RowOptions & ManyOptions & LiveOptions & WatchOptions & EventOptions

const retry = nested<RetryOptions>({
  attempts: atLeast(0),
  minDelayMs: atLeast(0),
  maxDelayMs: atLeast(0),
  stallMs: atLeast(0),
  firstByteMs: atLeast(0),
})

const text = rule(
  'a string that is not empty',
  (value) => typeof value === 'string' && value !== '',
)

const RULES: Partial<Rules<ClientOptions & CallOptions>> = {
  // The entries of any other kind, such as `URLSearchParams`, would be left out of the URL.
  query: rule(
    'a plain object',
    (query) => typeof query === 'object' && !(Symbol.iterator in Object(query)),
  ),
  retry,
  numbers: oneOf('exact', 'string', 'double'),
  count: oneOf('exact', 'planned', 'estimated'),
  concurrency: atLeast(1),
  from: oneOf('start', 'now'),
  pollMs: atLeast(0),
  everyMs: atLeast(1),
  fallbackAfter: atLeast(0),
  sseRetryMs: atLeast(0),
  position: text,
}

const READ_RULES: typeof RULES = { ...RULES, method: oneOf('GET', 'POST'), path: text }

/** For all but `rows()`, `batches()` and `many()`. */
export function checked<Options extends ClientOptions & CallOptions>(given?: Options): Options {
  const options = byRules(given, RULES)
  if ((options.method ?? 'GET') !== 'GET' || options.json !== undefined) {
    throw new TypeError('Only rows(), batches() and many() take a method and json.')
  }
  return options
}

export function checkedRead<Options extends CallOptions>(given?: Options): Options {
  const options = byRules(given, READ_RULES)
  const { method, json, path, format = 'json', onEnvelope } = options
  if (json !== undefined && method !== 'POST') throw needs('json', "method: 'POST'")
  // It is what `fetch` takes, and without it the route would give other rows.
  if (method === 'POST' && 'body' in options) throw needs('body', 'to be given as json')
  if (path && format !== 'json') throw needs('path', "format: 'json'")
  if (onEnvelope && !path) throw needs('onEnvelope', 'a path')
  return options
}

function needs(option: string, what: string): Error {
  return new TypeError(`The ${option} of the client needs ${what}.`)
}

function byRules<Options extends object>(options = {} as Options, rules: typeof RULES): Options {
  const copy = checkOptions(options, rules as Rules<Options>, 'the client')
  // Callbacks may be the methods of a class.
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(options)) as Options
}
