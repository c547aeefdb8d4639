// What must stay true: PostgreSQL is given only a zone that it lists, or an offset spelled here. It
// takes much else for a POSIX rule, in which UTC+2 is two hours west, and a name that it refused
// would fail a user's transaction.

import { RowstreamError, shown } from '../../core/errors.js'
import { type Executor, queryJson } from './executor.js'

/** An executor that can be had in a time zone too. */
interface Zonable<Zoned> extends Executor {
  inZone(zone: string): Zoned
}

const OFFSET = /^(?<sign>[+-])(?<hours>0\d|1[0-4])(?::?(?<minutes>[0-5]\d))?$/
const NAMES = 'select json_agg(name)::text from pg_catalog.pg_timezone_names'

/** The executor in the zone that a request `asked` for, or as it is if none was. */
export async function executorInZone<Zoned extends Zonable<Zoned>>(
  executor: Zoned,
  asked: string | undefined,
  signal?: AbortSignal,
): Promise<Zoned> {
  if (asked === undefined) return executor
  return executor.inZone(offsetAsRule(asked) ?? (await listedName(executor, asked, signal)))
}

/** An offset is east of Greenwich if it is positive, as in a timestamp. A POSIX rule's is west. */
function offsetAsRule(asked: string): string | undefined {
  const parts = OFFSET.exec(asked)?.groups
  if (!parts) return undefined
  const { sign, hours, minutes = '00' } = parts
  return `<${sign}${hours}${minutes}>${sign === '+' ? '-' : '+'}${hours}:${minutes}`
}

async function listedName(
  executor: Executor,
  asked: string,
  signal?: AbortSignal,
): Promise<string> {
  const byLowerCase = await executor.zoneCache.get('names', async () => {
    const names = await queryJson<string[]>(executor, { sql: NAMES }, { signal })
    return new Map(names.map((name) => [name.toLowerCase(), name]))
  })
  const name = byLowerCase.get(asked.toLowerCase())
  if (name !== undefined) return name
  throw new RowstreamError('BAD_QUERY', `There is no time zone ${shown(asked)}.`, {
    hint: 'Give a name such as Europe/Berlin or UTC, or an offset such as +02:00 for two hours east.',
  })
}
