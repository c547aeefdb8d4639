import { isIPv4 } from 'node:net'
import {
  type Environment,
  environmentLayer,
  fileLayer,
  flagLayer,
  type Flags,
  type Given,
  type Layer,
} from './config-layers.js'
import { type ApiKey, assertDistinctKeys } from '../api-keys.js'
import type { ViewKey } from '../view-keys.js'
import { FLAG_SETTINGS, type Setting, SETTINGS, variableOf } from './settings.js'

/** The values of `SETTINGS`, checked. */
export interface Config {
  db?: string
  replicas: string[]
  data: string
  host: string
  port: number
  schemas: string[]
  tables?: string[]
  keys: ViewKey[]
  reports?: string
  timeZone?: string
  timestampZone?: string
  pool: number
  allowImport: boolean
  apiKeys: ApiKey[]
  jwt: {
    secret: string[]
    jwksUrl?: string
    issuer?: string
    audience?: string
    defaultRole?: string
    requireExp?: boolean
  }
  dbClaims?: string[]
  links: { secret?: string; maxSeconds: number; outliveTokens: boolean }
  public: boolean
  allowedHosts: string[]
  cors: string[]
  trustProxy: string[]
  compress: boolean
  logLevel: string
  limits: {
    streams: number
    cursors?: number
    streamsPerCaller?: number
    connectionsPerCaller?: number
    cursorsPerCaller?: number
    connectionWaitMs?: number
    statementMs: number
    stallMs: number
    recordLength: number
    retryMs: number
    shutdownGraceMs: number
    watchBytes: number
    watchTotalBytes: number
  }
  snapshots: { max: number; maxPerCaller?: number; lifeMs: number; roles?: string[] }
  live: { heartbeatMs: number; pollMs: number }
}

export type { Flags }

/**
 * Merges the defaults, the JSON file, the environment and the flags, each over the last. Throws
 * naming a mistake.
 */
export function loadConfig(flags: Flags, env: Environment): Config {
  const file = (flags.config as string | undefined) ?? (env.ROWSTREAM_CONFIG || undefined)
  const given: Layer = new Map([
    ...(file === undefined ? [] : fileLayer(file)),
    ...environmentLayer(env),
    ...flagLayer(flags),
  ])
  const config: Record<string, unknown> = {}
  for (const setting of SETTINGS) {
    const entry = given.get(setting)
    const value = entry ? checked(setting, entry) : setting.default
    setAt(config, setting.path, value)
  }
  checkTogether(config as unknown as Config)
  return config as unknown as Config
}

export function hasCredentials(config: Config): boolean {
  return config.apiKeys.length > 0 || acceptsTokens(config)
}

export function acceptsTokens({ jwt }: Config): boolean {
  return jwt.secret.length > 0 || jwt.jwksUrl !== undefined
}

export function isLoopback(host: string): boolean {
  return /^(localhost|::1|\[::1\])$/i.test(host) || (isIPv4(host) && host.startsWith('127.'))
}

/**
 * Variables that look like settings and are none. They are no error: Kubernetes makes such names
 * for a service.
 */
export function unknownVariables(env: Environment): string[] {
  const known = [...FLAG_SETTINGS, { flag: 'config' }, { flag: 'token' }].map(variableOf)
  return Object.keys(env).filter((name) => name.startsWith('ROWSTREAM_') && !known.includes(name))
}

/** `path` is a name, or a group and a name, as in `jwt.secret`. */
function setAt(config: Record<string, unknown>, path: string, value: unknown): void {
  const [first, second] = path.split('.')
  config[first] = second ? { ...(config[first] as object), [second]: value } : value
}

/** The value, as a list if the setting takes several. Throws naming its place if it does not fit. */
function checked(setting: Setting, given: Given): unknown {
  if (!setting.list) return checkedValue(setting, given)
  if (!Array.isArray(given.value)) return [checkedValue(setting, given)]
  const elements = given.inFile?.members
  return given.value.map((value: unknown, index) =>
    checkedValue(setting, { ...given, value, inFile: elements?.get(String(index)) }),
  )
}

function checkedValue(setting: Setting, { value, place, inFile }: Given): unknown {
  if (inFile?.isObject && setting.readObject) return setting.readObject(inFile)
  const refuse = (problem: string): never => {
    const message = `${place} ${problem}.`
    throw inFile?.mistake(message) ?? new Error(message)
  }
  const mistake = typeof value === 'string' ? setting.mistake?.(value) : undefined
  if (mistake) refuse(mistake)
  const expected = unmetExpectation(setting, value)
  if (expected === undefined) return value
  const instead = setting.secret ? '' : `, not ${JSON.stringify(value)}`
  return refuse(`must be ${expected}${instead}`)
}

/** What the value should have been, or nothing if it fits. */
function unmetExpectation({ type, range, rule }: Setting, value: unknown): string | undefined {
  if (range) {
    const [min, max] = range
    const fits = Number.isInteger(value) && Number(value) >= min && Number(value) <= max
    return fits ? undefined : `a whole number from ${min} to ${max}`
  }
  if (type === 'object') return 'a JSON object'
  if (type === 'switch') return typeof value === 'boolean' ? undefined : 'true or false'
  const [expected, test] = rule ?? ['text that is not empty', () => true]
  const fits = typeof value === 'string' && value !== '' && test(value)
  return fits ? undefined : expected
}

function checkTogether(config: Config): void {
  const { host, jwt, limits, pool } = config
  assertDistinctKeys(config.apiKeys)
  if (!isLoopback(host) && !hasCredentials(config) && !config.public) {
    throw new Error(
      `Listening on ${host} would open the database to the network. ` +
        'Give --api-key, --jwt-secret or --jwks-url, or --public if that is meant.',
    )
  }
  const verifiesTokens = acceptsTokens(config)
  const hasTokenRules = jwt.issuer || jwt.audience || jwt.defaultRole || jwt.requireExp
  if (hasTokenRules && !verifiesTokens) {
    throw new Error('The JWT settings need --jwt-secret or --jwks-url.')
  }
  if (config.links.outliveTokens && !config.links.secret) {
    throw new Error('--links-outlive-tokens needs --link-secret.')
  }
  if (limits.cursors !== undefined && limits.cursors >= Math.max(pool, 2)) {
    throw new Error(
      `--max-cursors (${limits.cursors}) must be below --pool (${pool}), ` +
        'or other streams could starve.',
    )
  }
  const { max, maxPerCaller = 1 } = config.snapshots
  if (verifiesTokens && max > 0 && maxPerCaller >= max) {
    throw new Error(
      `--max-snapshots (${max}) must be above --max-snapshots-per-caller (${maxPerCaller}), ` +
        'or one token subject could hold them all.',
    )
  }
  if (limits.streamsPerCaller !== undefined && !hasCredentials(config)) {
    throw new Error('--max-streams-per-caller needs keys or tokens, which tell callers apart.')
  }
  if (config.replicas.length > 0 && !config.db) {
    throw new Error('--replica needs --db, the primary.')
  }
  if (config.schemas.length === 0) throw new Error('"schemas" must name at least one schema.')
}
