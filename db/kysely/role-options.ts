// What must stay true: a role or a tenant that is missing by mistake is an error. It never means the
// connection's own role, or a tenant that is called "undefined".

import { RowstreamError, shown } from '../../core/errors.js'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import { isRoleName } from '../connection/executor.js'
import type { RunAs } from '../connection/run-as.js'

/**
 * The options of `asRole()`: whom statements run as. With `settings`, it also takes them without
 * `role`.
 *
 * @example
 * ```ts
 * const options: RoleOptions = { role: 'customer', claims: { sub: 'user-7' } }
 * ```
 */
export interface RoleOptions {
  /** A role of PostgreSQL that the connection's user may take on. */
  role: string
  /** What policies read from `request.jwt.claims`: an object, or its JSON. */
  claims?: object | string | undefined
  /** What policies read with `current_setting()`. Each name has a dot, as `app.tenant_id` does. */
  settings?: Readonly<Record<string, string | number | bigint | boolean>>
}

/** The options of `asRole()` that keep the connection's own role. */
export interface SettingsOptions extends Pick<RoleOptions, 'claims'> {
  role?: never
  settings: NonNullable<RoleOptions['settings']>
}

export function runAsOf(options: RoleOptions | SettingsOptions): RunAs {
  const settings = 'settings' in options ? checkSettings(options.settings) : undefined
  if (settings && !('role' in options)) return { settings, ...claimsOf(options.claims) }
  const { role, claims = {} } = options as RoleOptions
  if (!isRoleName(role)) {
    throw new RowstreamError('FORBIDDEN', 'asRole() was given no database role.', {
      hint: "To keep the connection's own role, give settings and leave role out.",
    })
  }
  return { role, settings, ...claimsOf(claims) }
}

function claimsOf(claims: RoleOptions['claims']): Pick<RunAs, 'claims' | 'caller'> {
  if (claims === undefined) return {}
  const json = typeof claims === 'string' ? claims : stringifyExact(claims)
  const { iss, sub } = (JSON.parse(json) ?? {}) as { iss?: unknown; sub?: unknown }
  return { claims: json, caller: sub === undefined ? undefined : JSON.stringify([iss, sub]) }
}

/** Gives nothing for an empty object. */
function checkSettings(given: unknown): RunAs['settings'] {
  // A Map or a promise would pass for an empty object.
  if (Object.prototype.toString.call(given) !== '[object Object]') {
    throw new TypeError('The settings of asRole() must be an object of names and values.')
  }
  const settings = new Map<string, string>()
  for (const [spelled, value] of Object.entries(given as object)) {
    const name = settingName(spelled)
    if (settings.has(name)) {
      throw new TypeError(`asRole() was given ${shown(name)} twice. PostgreSQL ignores its case.`)
    }
    settings.set(name, settingText(name, value))
  }
  return settings.size > 0 ? Object.fromEntries(settings) : undefined
}

/** PostgreSQL's own settings have no dot. They change what names mean and how keys are spelled. */
const CUSTOM_NAME = /^[a-z_][\w$]*(\.[a-z_][\w$]*)+$/i

function settingName(spelled: string): string {
  const name = spelled.toLowerCase()
  const refusal = (why: string): Error =>
    new TypeError(`asRole() cannot set ${shown(spelled)}. ${why}`)
  if (name === 'role') throw refusal('Use the option role.')
  if (name === 'request.jwt.claims') throw refusal('Use the option claims.')
  if (name.startsWith('rowstream.')) throw refusal("That prefix is Rowstream's own.")
  if (CUSTOM_NAME.test(spelled)) return name
  throw refusal('It takes only custom settings, whose names are words with dots: app.tenant_id.')
}

/** PostgreSQL's text has no NUL, and UTF-8 spells all halves of surrogate pairs alike. */
const NOT_TEXT = /[\0\p{Surrogate}]/u

function settingText(name: string, value: unknown): string {
  if (typeof value === 'string' && !NOT_TEXT.test(value)) return value
  // A larger number may have been rounded to another tenant's.
  const isExact = typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER
  if (isExact || typeof value === 'bigint' || typeof value === 'boolean') return String(value)
  throw new RowstreamError(
    'FORBIDDEN',
    `asRole() was given no usable value for the setting ${shown(name)}.`,
    { hint: 'Give a string, a boolean, a bigint, or a number within the safe integers.' },
  )
}
