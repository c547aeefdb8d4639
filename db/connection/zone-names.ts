// What must stay true: PostgreSQL is given only a zone that it lists, or an offset spelled here. It
// takes much else for a POSIX rule, in which UTC+2 is two hours west, and a name that it refused
// would fail a user's transaction.

import { hasCode, RowstreamError, shown } from '../../core/errors.js'
import { type Executor, queryJson } from './executor.js'

/** An executor that can be had in a time zone too. */
interface Zonable<Zoned> extends Executor {
  inZone(zone: string): Zoned
}

const OFFSET = /^(?<sign>[+-])(?<hours>0\d|1[0-4])(?::?(?<minutes>[0-5]\d))?$/
const NAMES = 'select json_agg(name)::text from pg_catalog.pg_timezone_names'
/** Old names of zones with summer time. In `at time zone`, they would mean winter's offset. */
const REGION_OF = new Map([
  ['CET', 'Europe/Brussels'],
  ['MET', 'Europe/Brussels'],
  ['EET', 'Europe/Athens'],
  ['WET', 'Europe/Lisbon'],
])

/** The executor in the zone that a request `asked` for, or as it is if none was. */
export async function executorInZone<Zoned extends Zonable<Zoned>>(
  executor: Zoned,
  asked: string | undefined,
  signal?: AbortSignal,
): Promise<Zoned> {
  if (asked === undefined) return executor
  return executor.inZone(offsetAsRule(asked) ?? (await listedName(executor, asked, signal)))
}

/** The zones that the server is set up with, each as a listed name or an offset. */
export interface ServerZones {
  /** Of requests that name none. */
  timeZone?: string
  /** The zone whose clock `timestamp` columns hold. */
  timestampZone?: string
}

const DATABASES_ZONE = "select to_json(current_setting('TimeZone'))::text"

/** The zone that the setting `flag` names, or the database's own for `database`. */
export async function zoneOfSetting(
  executor: Executor,
  flag: string,
  given: string | undefined,
): Promise<string | undefined> {
  if (given === undefined || OFFSET.test(given)) return given
  const name =
    given === 'database' ? await queryJson<string>(executor, { sql: DATABASES_ZONE }) : given
  try {
    return await listedName(executor, REGION_OF.get(name.toUpperCase()) ?? name)
  } catch (error) {
    if (!hasCode(error, 'BAD_QUERY')) throw error
    throw new Error(`${flag}: ${error.message} ${error.hint}`, { cause: error })
  }
}

/** A listed name or an offset, as `at time zone` takes it. */
export function zoneForSql(zone: string): string {
  return offsetAsRule(zone) ?? zone
}

/** Of a zone as PostgreSQL is given it. */
export function hasOneOffset(zone: string): boolean {
  return /^(<|Etc\/|(UTC|GMT)$)/.test(zone)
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
  const name =
    byLowerCase.get(asked.toLowerCase()) ?? (await otherName(executor, asked, byLowerCase))
  if (name !== undefined) return name
  throw new RowstreamError('BAD_QUERY', `There is no time zone ${shown(asked)}.`, {
    hint: 'Give a name such as Europe/Berlin or UTC, or an offset such as +02:00 for two hours east.',
  })
}

/**
 * Some systems leave out old names, such as Asia/Calcutta, which browsers still report. Node knows
 * which names stand for one zone.
 */
async function otherName(
  { zoneCache }: Executor,
  asked: string,
  listed: ReadonlyMap<string, string>,
): Promise<string | undefined> {
  // Node also takes abbreviations, and BST for Bangladesh.
  const isAbbreviation = /^[a-z]{3}$/i.test(asked)
  const name = isAbbreviation ? REGION_OF.get(asked.toUpperCase()) : asked
  const wanted = name && nameInNode(name)
  if (!wanted) return undefined
  const byNameInNode = await zoneCache.get('names in Node', async () => {
    const regions = [...listed.values()].filter((other) => other.includes('/'))
    return new Map(regions.map((region) => [nameInNode(region), region]))
  })
  return byNameInNode.get(wanted)
}

function nameInNode(timeZone: string): string | undefined {
  try {
    return new Intl.DateTimeFormat('en', { timeZone }).resolvedOptions().timeZone
  } catch {
    return undefined
  }
}
