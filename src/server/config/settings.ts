import { isIP } from 'node:net'
import { MAX_TIMER_MS } from '../../../core/options.js'
import { DEFAULT_POOL_LIMITS } from '../../../db/connection/pool.js'
import { DEFAULT_SNAPSHOT_LIMITS } from '../../../db/snapshots/snapshots.js'
import type { FileValue } from './config-file.js'
import { DEFAULT_OPTIONS } from '../../plugin/options.js'
import { KEY_PATTERN, KEY_SPELLING, readNamedKey } from '../api-keys.js'
import { readViewKeys } from '../view-keys.js'

/**
 * One thing that can be configured. Its environment variable is `ROWSTREAM_` and the flag, in
 * capitals.
 */
export interface Setting {
  /** In the JSON file. */
  path: string
  /** Absent if only the file can give it. */
  flag?: string
  type: 'text' | 'path' | 'switch' | 'integer' | 'object'
  /** Whether it takes several values. */
  list?: boolean
  /** Never shown in a message, and never split at commas. */
  secret?: boolean
  /** Of a list whose values may hold any character: each flag or variable gives one. */
  neverSplit?: boolean
  default?: string | number | boolean | string[]
  range?: [min: number, max: number]
  /** What a value must be, and a test for that. */
  rule?: [expected: string, test: (value: string) => boolean]
  /** Names a mistake that the rule would explain badly. */
  mistake?(value: string): string | undefined
  /** For a value that may be an object in the file: checks that, and gives the value. */
  readObject?(inFile: FileValue): unknown
  help: string
}

const matching = (expected: string, pattern: RegExp): Setting['rule'] => [
  expected,
  (value) => pattern.test(value),
]
const DATABASE_URL: Setting['rule'] = [
  'a URL such as postgres://user:password@host:5432/database, ' +
    'with special characters percent-encoded',
  (value) =>
    /^postgres(ql)?:\/\/[^#]*$/.test(value) && URL.canParse(value.replace('@/', '@localhost/')),
]
function severalHosts(url: string): string | undefined {
  const hosts = /^postgres(?:ql)?:\/\/(?:[^/?]*@)?([^/?]*)/.exec(url)?.[1] ?? ''
  if (!hosts.includes(',') && !/[?&]host=[^&]*(,|%2c)/i.test(url)) return undefined
  return (
    'names several hosts, and only one is supported. ' +
    'Give an address that follows the primary, and --replica for each standby'
  )
}
const ORIGIN: Setting['rule'] = [
  '* or an origin such as https://app.example.com, with no path',
  (value) => value === '*' || (URL.canParse(value) && new URL(value).origin === value),
]
function isAddressRange(text: string): boolean {
  const [, address = '', bits = '1'] = /^([^/]+)(?:\/([1-9]\d*))?$/.exec(text) ?? []
  return isIP(address) !== 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128)
}
const DAY_SECONDS = 24 * 60 * 60
const count = (
  path: string,
  flag: string,
  fallback: number | undefined,
  help: string,
): Setting => ({ path, flag, type: 'integer', range: [1, 1_000_000], default: fallback, help })
const duration = (
  path: string,
  flag: string,
  fallback: number | undefined,
  help: string,
  min = 0,
): Setting => ({ path, flag, type: 'integer', range: [min, MAX_TIMER_MS], default: fallback, help })

export const SETTINGS: readonly Setting[] = [
  {
    path: 'db',
    flag: 'db',
    type: 'text',
    secret: true,
    rule: DATABASE_URL,
    mistake: severalHosts,
    help: 'PostgreSQL URL; without one, the demo starts',
  },
  {
    path: 'replicas',
    flag: 'replica',
    type: 'text',
    list: true,
    secret: true,
    rule: DATABASE_URL,
    mistake: severalHosts,
    default: [],
    help: 'URL of a read replica',
  },
  {
    path: 'data',
    flag: 'data',
    type: 'path',
    default: '.rowstream',
    help: "folder for the demo's database",
  },
  { path: 'host', flag: 'host', type: 'text', default: '127.0.0.1', help: 'address to listen on' },
  {
    path: 'port',
    flag: 'port',
    type: 'integer',
    range: [0, 65_535],
    default: 3000,
    help: 'port to listen on; 0 picks a free one',
  },
  {
    path: 'schemas',
    flag: 'schema',
    type: 'text',
    list: true,
    default: ['public'],
    help: 'schema to serve; the first is the default',
  },
  {
    path: 'tables',
    flag: 'table',
    type: 'text',
    list: true,
    help: 'serve only this table, as name or schema.name',
  },
  { path: 'keys', type: 'object', readObject: readViewKeys, default: [], help: 'keys of views' },
  { path: 'reports', flag: 'reports', type: 'path', help: 'folder of NAME.sql reports' },
  {
    path: 'timeZone',
    flag: 'time-zone',
    type: 'text',
    help: 'time zone of requests that name none, or "database" (default: UTC)',
  },
  {
    path: 'timestampZone',
    flag: 'timestamp-zone',
    type: 'text',
    help: 'time zone whose clock timestamp columns hold, so that they act as timestamptz',
  },
  count('pool', 'pool', 10, 'connections to each database'),
  {
    path: 'allowImport',
    flag: 'allow-import',
    type: 'switch',
    default: false,
    help: 'accept POST /tables/:name',
  },
  {
    path: 'apiKeys',
    flag: 'api-key',
    type: 'text',
    list: true,
    secret: true,
    rule: matching(KEY_SPELLING, KEY_PATTERN),
    readObject: readNamedKey,
    default: [],
    help: 'key that callers must send',
  },
  {
    path: 'jwt.secret',
    flag: 'jwt-secret',
    type: 'text',
    list: true,
    secret: true,
    neverSplit: true,
    default: [],
    help: 'secret of HS256, HS384 and HS512 tokens',
  },
  {
    path: 'jwt.jwksUrl',
    flag: 'jwks-url',
    type: 'text',
    rule: ['an http or https URL', (value) => /^https?:\/\//.test(value) && URL.canParse(value)],
    help: 'URL of the public keys of tokens',
  },
  { path: 'jwt.issuer', flag: 'jwt-issuer', type: 'text', help: 'iss that tokens must have' },
  { path: 'jwt.audience', flag: 'jwt-audience', type: 'text', help: 'aud that tokens must have' },
  {
    path: 'jwt.defaultRole',
    flag: 'jwt-default-role',
    type: 'text',
    help: 'role for tokens that name none',
  },
  {
    path: 'jwt.requireExp',
    flag: 'jwt-require-exp',
    type: 'switch',
    default: false,
    help: 'refuse tokens that never expire',
  },
  {
    path: 'dbClaims',
    flag: 'db-claim',
    type: 'text',
    list: true,
    help: 'claim that reaches PostgreSQL, beside the role (default: all)',
  },
  {
    path: 'links.secret',
    flag: 'link-secret',
    type: 'text',
    secret: true,
    rule: ['at least 32 characters long', (value) => value.length >= 32],
    help: 'secret that seals links; without one, there is no POST /links',
  },
  {
    path: 'links.maxSeconds',
    flag: 'link-max-seconds',
    type: 'integer',
    range: [1, 3650 * DAY_SECONDS],
    default: 7 * DAY_SECONDS,
    help: 'longest life of a link',
  },
  {
    path: 'links.outliveTokens',
    flag: 'links-outlive-tokens',
    type: 'switch',
    default: false,
    help: "let a link last longer than its maker's token or API key",
  },
  {
    path: 'public',
    flag: 'public',
    type: 'switch',
    default: false,
    help: 'serve anyone who can connect, without credentials',
  },
  {
    path: 'allowedHosts',
    flag: 'allowed-host',
    type: 'text',
    list: true,
    default: [],
    help: 'Host name that a server without credentials also answers to',
  },
  {
    path: 'cors',
    flag: 'cors',
    type: 'text',
    list: true,
    rule: ORIGIN,
    default: [],
    help: 'origin whose pages may read responses',
  },
  {
    path: 'trustProxy',
    flag: 'trust-proxy',
    type: 'text',
    list: true,
    rule: ['an IP address, or a range such as 10.0.0.0/8', isAddressRange],
    default: [],
    help: 'address of a proxy whose X-Forwarded-For is logged',
  },
  {
    path: 'compress',
    flag: 'compress',
    type: 'switch',
    default: true,
    help: 'use zstd, brotli or gzip when accepted',
  },
  {
    path: 'logLevel',
    flag: 'log-level',
    type: 'text',
    rule: matching('silent, error, warn, info or debug', /^(silent|error|warn|info|debug)$/),
    default: 'info',
    help: 'least level to log',
  },
  count('limits.streams', 'max-streams', DEFAULT_OPTIONS.maxStreams, 'streams open at once'),
  count(
    'limits.cursors',
    'max-cursors',
    undefined,
    'streams and imports that hold a connection (default: half the pool)',
  ),
  count(
    'limits.streamsPerCaller',
    'max-streams-per-caller',
    undefined,
    'streams of one token subject or API key (default: no limit of its own)',
  ),
  count(
    'limits.connectionsPerCaller',
    'max-connections-per-caller',
    undefined,
    'connections of one token subject or named key (default: four fifths of the pool)',
  ),
  count(
    'limits.cursorsPerCaller',
    'max-cursors-per-caller',
    undefined,
    'cursors of one token subject or named key (default: four fifths of the cursors)',
  ),
  {
    path: 'snapshots.max',
    flag: 'max-snapshots',
    type: 'integer',
    range: [0, 1_000_000],
    default: DEFAULT_SNAPSHOT_LIMITS.max,
    help: 'snapshots held at once, each on a connection beside the pool; 0 for none',
  },
  {
    path: 'snapshots.roles',
    flag: 'snapshot-role',
    type: 'text',
    list: true,
    help: 'role whose callers may make snapshots (default: all)',
  },
  count(
    'snapshots.maxPerCaller',
    'max-snapshots-per-caller',
    undefined,
    'snapshots of one token subject or named key (default: four fifths of them)',
  ),
  duration(
    'snapshots.lifeMs',
    'snapshot-life-ms',
    DEFAULT_SNAPSHOT_LIMITS.lifeMs,
    'longest time that a snapshot lasts',
    1000,
  ),
  duration(
    'limits.connectionWaitMs',
    'connection-wait-ms',
    undefined,
    'longest wait for a connection (default: as long as the queue moves)',
  ),
  duration(
    'limits.statementMs',
    'statement-ms',
    DEFAULT_POOL_LIMITS.statementMs,
    'time a statement may send nothing; 0 for any',
  ),
  duration(
    'limits.stallMs',
    'stall-ms',
    DEFAULT_OPTIONS.stallMs,
    'time a client may take or send nothing; 0 for any',
  ),
  {
    path: 'limits.recordLength',
    flag: 'max-record-length',
    type: 'integer',
    // Twice the most is still a string that V8 can hold, as it must once it is escaped for COPY.
    range: [1024, 250_000_000],
    default: DEFAULT_OPTIONS.maxRecordLength,
    help: 'characters in one record of an import',
  },
  duration(
    'limits.retryMs',
    'retry-ms',
    DEFAULT_POOL_LIMITS.retryMs,
    'time a keyset or live stream retries a lost database or a lock',
  ),
  duration(
    'limits.shutdownGraceMs',
    'shutdown-grace-ms',
    10_000,
    'time that streams get to finish after SIGTERM',
  ),
  duration(
    'live.heartbeatMs',
    'heartbeat-ms',
    DEFAULT_OPTIONS.heartbeatMs,
    'silence after which SSE and live streams send a heartbeat',
    1,
  ),
  {
    path: 'limits.watchBytes',
    flag: 'max-watch-bytes',
    type: 'integer',
    range: [1, 100_000_000],
    default: DEFAULT_OPTIONS.maxWatchBytes,
    help: 'the largest result that is watched, shared or kept, in bytes',
  },
  {
    path: 'limits.watchTotalBytes',
    flag: 'max-watch-total-bytes',
    type: 'integer',
    range: [1, Number.MAX_SAFE_INTEGER],
    default: DEFAULT_OPTIONS.maxWatchTotalBytes,
    help: 'the bytes that all watched and kept results may take',
  },
  duration('live.pollMs', 'live-poll-ms', 500, 'interval of the timer that backs up NOTIFY', 1),
]

export type FlagSetting = Setting & { flag: string }

export const FLAG_SETTINGS = SETTINGS.filter((setting): setting is FlagSetting => 'flag' in setting)

export function variableOf({ flag }: { flag: string }): string {
  return `ROWSTREAM_${flag.toUpperCase().replaceAll('-', '_')}`
}
