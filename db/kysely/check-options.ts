import { RowstreamError } from '../../core/errors.js'
import { aSignal, checkOptions, names, onOrOff, rule, type Rules } from '../../core/options.js'

export function badKeyset(message: string, hint?: string): RowstreamError {
  return new RowstreamError('BAD_KEYSET', message, { hint })
}

/** A number of rows is never rounded, since that would change the result. */
const rowCount = (min: number): ReturnType<typeof rule> =>
  rule(`a whole number of at least ${min}`, (n) => Number.isSafeInteger(n) && Number(n) >= min)
const finiteLimit = rowCount(0)

export const KEYSET_RULES = {
  orderBy: names,
  // It comes from the request, so a bad one is the caller's mistake, and is refused later.
  after: (value: unknown) => value,
  signal: aSignal,
  limit: (value: unknown, name: string) =>
    value === Infinity ? undefined : finiteLimit(value, name),
  pageSize: rowCount(1),
  snapshot: onOrOff,
}

const MIN_SECRET_LENGTH = 32

export const KEYSET_PAGE_RULES = {
  orderBy: names,
  size: rowCount(1),
  cursor: KEYSET_RULES.after,
  secret: rule(
    `a string of at least ${MIN_SECRET_LENGTH} characters`,
    (value) => typeof value === 'string' && value.length >= MIN_SECRET_LENGTH,
  ),
  signal: aSignal,
}

export const EXPOSE_RULES = { key: names, ignore: names }

/**
 * As `checkOptions`, with the error that any other mistake in such a query gets. `required` is the
 * option that lists its columns.
 */
export function checkQueryOptions<Options extends object>(
  options: Options,
  rules: Partial<Rules<NoInfer<Options>>>,
  owner: string,
  required: keyof Options & string,
): Options {
  try {
    const checked = checkOptions(options, rules, owner)
    names(checked[required], `${required} of ${owner}`)
    return checked
  } catch (error) {
    throw badKeyset((error as Error).message)
  }
}
