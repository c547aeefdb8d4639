import { RowstreamError } from '../../core/errors.js'
import { databaseCause, explainRoleError } from './database-errors.js'
import { setLocal } from './local-settings.js'

/** All that a transaction takes on for its caller. What is left out stays the connection's own. */
export interface RunAs {
  role?: string
  /** As JSON. */
  claims?: string
  /** Equal for all who share one caller's limits. It goes with the claims. */
  caller?: string
  /** Custom settings, by their names in lower case. */
  settings?: Readonly<Record<string, string>>
}

/** What holds after `earlier` and then `later` have been taken on. */
export function combined(earlier: RunAs, later: RunAs = {}): RunAs {
  const { claims, caller } = later.claims === undefined ? earlier : later
  const settings = (earlier.settings ?? later.settings) && {
    ...earlier.settings,
    ...later.settings,
  }
  return { role: later.role ?? earlier.role, claims, caller, settings }
}

/**
 * Items for a select list that take it all on until the transaction ends, and their values. A role
 * is `$1`, and comes first, so that it is the role that must be allowed to change the settings.
 */
export function takeOn({ role, claims, settings = {} }: RunAs): {
  items: string[]
  values: string[]
} {
  const items: string[] = []
  const values: string[] = []
  const bind = (value: string): string => `$${values.push(value)}`
  if (role !== undefined) items.push(setLocal('role', bind(role)))
  if (claims !== undefined) items.push(setLocal('request.jwt.claims', bind(claims)))
  for (const name of Object.keys(settings).sort()) {
    items.push(`pg_catalog.set_config(${bind(name)}, ${bind(settings[name])}, true)`)
  }
  return { items, values }
}

/** A bad value, a lack of privilege, a name that an extension has reserved, and an unknown one. */
const REFUSES_SETTING = ['22023', '42501', '42602', '42704']

/** For the statement of `takeOn`. An extension may refuse a setting that has its prefix. */
export function explainRefusal(error: unknown, { role = '', settings }: RunAs = {}): unknown {
  if (!settings) return explainRoleError(error, role)
  const cause = databaseCause(error)
  if (!REFUSES_SETTING.includes(cause?.code ?? '')) return error
  const theRole = role === '' ? '' : `the role ${JSON.stringify(role)} or `
  const names = Object.keys(settings).join(', ')
  const message = `The database refused ${theRole}one of the settings ${names}.`
  return new RowstreamError('FORBIDDEN', message, { cause })
}
