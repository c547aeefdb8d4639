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
}

export function checked<Options extends ClientOptions & CallOptions>(
  options = {} as Options,
): Options {
  const copy = checkOptions(options, RULES as Rules<Options>, 'the client')
  // Callbacks may be the methods of a class.
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(options)) as Options
}
