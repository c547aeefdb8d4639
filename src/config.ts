import { readFileSync } from 'node:fs'
import { isIPv4 } from 'node:net'
import path from 'node:path'
import { decodeFile } from '../core/text/decode-text.js'
import { type RowstreamError, shown } from '../core/errors.js'
import { countLines } from '../core/json/scan.js'
import { type Setting, SETTINGS, variableOf } from './settings.js'

/** The values of `SETTINGS`, checked. */
export interface Config {
  db?: string
  replicas: string[]
  data: string
  host: string
  port: number
  schemas: string[]
  tables?: string[]
  reports?: string
  pool: number
  allowImport: boolean
  apiKeys: string[]
  jwt: {
    secret?: string
    jwksUrl?: string
    issuer?: string
    audience?: string
    defaultRole?: string
    requireExp?: boolean
  }
  public: boolean
  allowedHosts: string[]
  cors: string[]
  compress: boolean
  logLevel: string
  limits: {
    streams: number
    cursors?: number
    streamsPerCaller?: number
    connectionsPerCaller?: number
    cursorsPerCaller?: number
    connectionWaitMs: number
    statementMs: number
    stallMs: number
    retryMs: number
    shutdownGraceMs: number
  }
  live: { heartbeatMs: number; pollMs: number }
}

export type Flags = Record<string, string | boolean | (string | boolean)[] | undefined>
type Environment = Record<string, string | undefined>
/** The values that one source gives, each with where it was written. */
type Layer = Map<Setting, { value: unknown; place: string }>

/** Merges the defaults, the JSON file, the environment and the flags, each over the last. Throws naming a mistake. */
export function loadConfig(flags: Flags, env: Environment): Config {
  const file = (flags.config as string | undefined) ?? (env.ROWSTREAM_CONFIG || undefined)
  const given: Layer = new Map([
    ...(file === undefined ? [] : fileLayer(file)),
    ...environmentLayer(env),
    ...flagLayer(flags),
  ])
  const config: Record<string, unknown> = {}
  for (const setting of SETTINGS) {
    const [first, second] = setting.path.split('.')
    const entry = given.get(setting)
    const group = second ? ((config[first] ??= {}) as Record<string, unknown>) : config
    group[second ?? first] = entry ? checked(setting, entry.value, entry.place) : setting.default
  }
  checkTogether(config as unknown as Config)
  return config as unknown as Config
}

export function hasCredentials({ apiKeys, jwt }: Config): boolean {
  return apiKeys.length > 0 || jwt.secret !== undefined || jwt.jwksUrl !== undefined
}

export function isLoopback(host: string): boolean {
  return /^(localhost|::1|\[::1\])$/i.test(host) || (isIPv4(host) && host.startsWith('127.'))
}

/** Variables that look like settings and are none. They are no error: Kubernetes makes such names for a service. */
export function unknownVariables(env: Environment): string[] {
  const known = [...SETTINGS, { flag: 'config' }, { flag: 'token' }].map(variableOf)
  return Object.keys(env).filter((name) => name.startsWith('ROWSTREAM_') && !known.includes(name))
}

function fileLayer(file: string): Layer {
  const layer: Layer = new Map()
  const visit = (node: unknown, prefix: string): void => {
    if (typeof node !== 'object' || node === null || Array.isArray(node))
      throw new Error(
        `${prefix ? `${shown(prefix.slice(0, -1))} in ` : ''}${file} must be a JSON object.`,
      )
    for (const [name, value] of Object.entries(node)) {
      const setting = SETTINGS.find((known) => known.path === prefix + name)
      const beside = setting?.type === 'path' && typeof value === 'string' && value !== ''
      if (setting)
        layer.set(setting, {
          value: beside ? path.resolve(path.dirname(file), value) : value,
          place: `${shown(setting.path)} in ${file}`,
        })
      else if (SETTINGS.some((known) => known.path.startsWith(`${prefix}${name}.`)))
        visit(value, `${prefix}${name}.`)
      else
        throw new Error(
          `${file} has the unknown setting ${shown(prefix + name)}. The settings are: ${SETTINGS.map((known) => known.path).join(', ')}.`,
        )
    }
  }
  visit(readJson(file), '')
  return layer
}

function readJson(file: string): unknown {
  let text = ''
  try {
    return JSON.parse((text = decodeFile(readFileSync(file)).replace(/\r\n?/g, '\n')))
  } catch (error) {
    // The parser's own message may quote a secret.
    const position = /position (\d+)/.exec((error as Error).message)?.[1]
    const { message, hint, code } = error as RowstreamError
    const problem =
      error instanceof SyntaxError
        ? `is not valid JSON${position ? ` at line ${1 + countLines(text, 0, Number(position))}` : ''}.`
        : hint
          ? `cannot be read. ${message} ${hint}`
          : `cannot be read (${code}).`
    throw new Error(`The configuration file ${file} ${problem}`, { cause: error })
  }
}

function environmentLayer(env: Environment): Layer {
  const layer: Layer = new Map()
  for (const setting of SETTINGS) {
    for (const place of [...(setting.flag === 'db' ? ['DATABASE_URL'] : []), variableOf(setting)]) {
      if (env[place]) layer.set(setting, { value: fromText(setting, [env[place]]), place })
    }
  }
  return layer
}

function flagLayer(flags: Flags): Layer {
  return new Map(
    SETTINGS.filter(({ flag }) => flags[flag] !== undefined).map((setting) => [
      setting,
      {
        value: fromText(setting, [flags[setting.flag]].flat().map(String)),
        place: `--${setting.flag}`,
      },
    ]),
  )
}

function fromText({ type, list, secret }: Setting, texts: string[]): unknown {
  if (list) return texts.flatMap((text) => text.trim().split(secret ? /\s+/ : /\s*,\s*/))
  const text = texts[texts.length - 1]
  if (type === 'integer' && /^\s*\d+\s*$/.test(text)) return Number(text)
  if (type === 'switch' && /^(true|false|1|0|yes|no|on|off)$/i.test(text))
    return /^(true|1|yes|on)$/i.test(text)
  return text
}

function checked(
  { type, list, secret, range, rule, mistake }: Setting,
  given: unknown,
  place: string,
): unknown {
  const values: unknown[] = list ? [given].flat() : [given]
  for (const value of values) {
    const problem = typeof value === 'string' ? mistake?.(value) : undefined
    if (problem) throw new Error(`${place} ${problem}.`)
    const [expected, fits] = range
      ? [
          `a whole number from ${range[0]} to ${range[1]}`,
          Number.isInteger(value) && Number(value) >= range[0] && Number(value) <= range[1],
        ]
      : type === 'switch'
        ? ['true or false', typeof value === 'boolean']
        : [
            rule?.[0] ?? 'text that is not empty',
            typeof value === 'string' && value !== '' && (rule?.[1](value) ?? true),
          ]
    if (!fits)
      throw new Error(
        `${place} must be ${expected}${secret ? '' : `, not ${JSON.stringify(value)}`}.`,
      )
  }
  return list ? values : given
}

function checkTogether(config: Config): void {
  const { host, jwt, limits, pool } = config
  if (!isLoopback(host) && !hasCredentials(config) && !config.public) {
    throw new Error(
      `Listening on ${host} would open the database to the network. Give --api-key, --jwt-secret or --jwks-url, or --public if that is meant.`,
    )
  }
  if (
    !jwt.secret &&
    !jwt.jwksUrl &&
    (jwt.issuer || jwt.audience || jwt.defaultRole || jwt.requireExp)
  )
    throw new Error('The JWT settings need --jwt-secret or --jwks-url.')
  if (limits.cursors !== undefined && limits.cursors >= Math.max(pool, 2))
    throw new Error(
      `--max-cursors (${limits.cursors}) must be below --pool (${pool}), or other streams could starve.`,
    )
  if (limits.streamsPerCaller !== undefined && !hasCredentials(config))
    throw new Error('--max-streams-per-caller needs keys or tokens, which tell callers apart.')
  if (config.replicas.length > 0 && !config.db)
    throw new Error('--replica needs --db, the primary.')
  if (config.schemas.length === 0) throw new Error('"schemas" must name at least one schema.')
}
