import { RowstreamError, shown } from '../errors.js'

/** A query string's parameters, in order. shape.ts gives them slots. */
export type QueryPairs = readonly (readonly [name: string, value: string, slot?: number])[]

/** The parameters that any stream takes, and that the plugin deals with. */
export const STREAM_PARAMETERS = [
  '_format',
  '_after',
  '_download',
  '_csv',
  '_tz',
  '_max_age',
  '_numbers',
]

/** The parameters that say how an upload is read. */
export const UPLOAD_PARAMETERS = [
  '_path',
  '_csv',
  '_encoding',
  '_dates',
  '_decimal',
  '_blank',
  '_null',
  '_delimiter',
  '_quoting',
  '_header',
  '_index',
  '_footer',
]

/** Those of an import into a table, which also say how values are stored. */
export const IMPORT_PARAMETERS = [
  ...UPLOAD_PARAMETERS,
  'columns',
  '_round',
  '_durations',
  '_bytes',
  '_zones',
  'on_conflict',
]

/** A parameter that may be given once. */
export function onlyValue(pairs: QueryPairs, name: string): string | undefined {
  const values = pairs.filter(([key]) => key === name)
  if (values.length > 1) throw new RowstreamError('BAD_QUERY', `${name} is given more than once.`)
  return values[0]?.[1]
}

/** A parameter that may be given once, as one of a few words. */
export function choiceValue<const T extends string>(
  pairs: QueryPairs,
  name: string,
  choices: readonly T[],
): T | undefined {
  const value = onlyValue(pairs, name)
  if (value === undefined || choices.includes(value as T)) return value as T | undefined
  throw new RowstreamError(
    'BAD_QUERY',
    `${name} can only be ${choices.map(shown).join(' or ')}, not ${shown(value)}.`,
  )
}

export function without(pairs: QueryPairs, names: readonly string[]): QueryPairs {
  return pairs.filter(([name]) => !names.includes(name))
}

/** A column may have a parameter's name. A filter on it has an operator and a dot. */
export function looksLikeFilter(value: string): boolean {
  return /^[a-z].*\./.test(value)
}

/** A test for the parameter of this name, which a filter on a column of that name fails. */
export function isParameter(wanted: string): (pair: QueryPairs[number]) => boolean {
  return ([name, value]) => name === wanted && !looksLikeFilter(value)
}

export const SNAPSHOT_PARAMETER = '_snapshot'
export const namesSnapshot = isParameter(SNAPSHOT_PARAMETER)

/** Parts the id of the snapshot that is named, if any, from the other parameters. */
export function takeSnapshotId(pairs: QueryPairs): { snapshotId?: string; others: QueryPairs } {
  return {
    snapshotId: onlyValue(pairs.filter(namesSnapshot), SNAPSHOT_PARAMETER),
    others: pairs.filter((pair) => !namesSnapshot(pair)),
  }
}

export const ZONE_PARAMETER = '_tz'
export const namesZone = isParameter(ZONE_PARAMETER)

/** For a URL that must mean the same without the `Prefer` header that may have named `zone`. */
export function statingZone(pairs: QueryPairs, zone: string | undefined): QueryPairs {
  return zone === undefined || pairs.some(namesZone) ? pairs : [...pairs, [ZONE_PARAMETER, zone]]
}

/** The number that a text of digits and perhaps a point stands for, and `NaN` for any other. */
export function plainNumber(text: string): number {
  return /^\d*\.?\d+$/.test(text) ? Number(text) : NaN
}

export const MAX_AGE_PARAMETER = '_max_age'
export const namesMaxAge = isParameter(MAX_AGE_PARAMETER)
const LONGEST_MAX_AGE = 86_400

/** The seconds in the text of `_max_age`, or of a report's `max-age`. */
export function maxAgeIn(text: string, mistake: (rule: string) => Error): number {
  const seconds = plainNumber(text)
  if (seconds <= LONGEST_MAX_AGE) return seconds
  throw mistake(`must be a number of seconds from 0 to ${LONGEST_MAX_AGE}`)
}

export const NUMBERS_PARAMETER = '_numbers'
export const namesNumbers = isParameter(NUMBERS_PARAMETER)

/** Leaves a filter on a column named `_tz`, `_max_age` or `_numbers` in. */
export function withoutStreamParameters(pairs: QueryPairs): QueryPairs {
  return pairs.filter(([name, value]) => {
    const mayBeColumn = [ZONE_PARAMETER, MAX_AGE_PARAMETER, NUMBERS_PARAMETER].includes(name)
    return !STREAM_PARAMETERS.includes(name) || (mayBeColumn && looksLikeFilter(value))
  })
}

export const ORDER_PARAMETER = '_order'

/** Parts `_order=any`, if it is there, from the other parameters. */
export function takeAnyOrder(pairs: QueryPairs): { anyOrder: boolean; others: QueryPairs } {
  const named = pairs.filter(isParameter(ORDER_PARAMETER))
  if (choiceValue(named, ORDER_PARAMETER, ['any']) === undefined) {
    return { anyOrder: false, others: pairs }
  }
  if (pairs.some(([name]) => name === 'order')) {
    throw new RowstreamError('BAD_QUERY', '_order=any asks for no order, and order asks for one.', {
      hint: 'Leave one of them out.',
    })
  }
  return { anyOrder: true, others: pairs.filter((pair) => !named.includes(pair)) }
}

export function refuseResumingAnyOrder(pairs: QueryPairs): void {
  if (!takeAnyOrder(pairs).anyOrder) return
  throw new RowstreamError(
    'NOT_RESUMABLE',
    'A read with _order=any cannot be resumed by _after or Last-Event-ID.',
    { hint: 'Start it over, or leave _order out from the start.' },
  )
}

export const WATCH_PARAMETER = '_watch'

/** The parameters that ask for a watch, and the others. `_poll` is one only beside `_watch`. */
export function takeWatch(pairs: QueryPairs): { ofWatch: QueryPairs; others: QueryPairs } {
  const intervals = pairs.filter(isParameter(WATCH_PARAMETER))
  if (intervals.length === 0) return { ofWatch: [], others: pairs }
  const ofWatch = [...intervals, ...pairs.filter(isParameter('_poll'))]
  return { ofWatch, others: pairs.filter((pair) => !ofWatch.includes(pair)) }
}

/** What messages call a position that a caller gave. */
export const POSITION_LABEL = '_after'

/** Bad escapes are refused, not patched. */
export function pairsOf(url: string): QueryPairs {
  const start = url.indexOf('?')
  if (start < 0) return []
  return url
    .slice(start + 1)
    .split('&')
    .filter(Boolean)
    .map((pair) => {
      const equals = pair.includes('=') ? pair.indexOf('=') : pair.length
      return [decode(pair.slice(0, equals)), decode(pair.slice(equals + 1))]
    })
}

/** The query string of these parameters, without its `?`. */
export function spellPairs(pairs: QueryPairs): string {
  return new URLSearchParams(pairs.map(([name, value]) => [name, value])).toString()
}

function decode(text: string): string {
  if (!/[%+]/.test(text)) return text
  try {
    // A `%` that starts no escape is meant as itself, as in `like.50%`.
    return decodeURIComponent(text.replaceAll('+', ' ').replace(/%(?![\da-f]{2})/gi, '%25'))
  } catch {
    throw new RowstreamError('BAD_QUERY', `The escapes in ${shown(text)} are not UTF-8.`, {
      hint: 'Write a percent sign as %25.',
    })
  }
}
