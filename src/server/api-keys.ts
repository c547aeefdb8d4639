import { createHash } from 'node:crypto'
import { shown } from '../../core/errors.js'
import { type Identity, isRoleName } from '../../db/connection/executor.js'
import type { FileValue } from './config/config-file.js'
import { withRole } from './claims.js'

/** An API key that stands for one caller. Without a role it acts as a plain key does. */
export interface NamedKey {
  name: string
  digest: string
  identity?: Identity
  inFile: FileValue
}

export type ApiKey = string | NamedKey

export const KEY_PATTERN = /^[!-~]+$/
export const KEY_SPELLING = 'printable ASCII without spaces'

/** Each field of a named key, with what it must be and a test for that. */
const FIELDS = new Map<string, [expected: string, test: (field: FileValue) => boolean]>([
  ['name', ['text that is not empty', textLike(/./)]],
  ['key', [KEY_SPELLING, textLike(KEY_PATTERN)]],
  ['sha256', ['64 hexadecimal digits', textLike(/^[\da-f]{64}$/i)]],
  ['role', ['the name of a database role', ({ value }) => isRoleName(value)]],
  ['claims', ['a JSON object', ({ isObject }) => isObject]],
])

function textLike(pattern: RegExp): (field: FileValue) => boolean {
  return ({ value }) => typeof value === 'string' && pattern.test(value)
}

/** Keys are looked up by this, so the time that a look-up takes tells nothing of any key. */
export function keyDigest(key: ApiKey): string {
  return typeof key === 'string' ? createHash('sha256').update(key).digest('hex') : key.digest
}

/** Whether it runs as the connection's user. */
export function isPlainKey(key: ApiKey): boolean {
  return typeof key === 'string' || key.identity === undefined
}

/** No message quotes a value, since a key may stand in the wrong field. */
export function readNamedKey(inFile: FileValue): NamedKey {
  const subject = `A key in "apiKeys" in ${inFile.file}`
  const fields = inFile.members
  for (const [name, field] of fields) {
    const [expected, test] = FIELDS.get(name) ?? []
    if (!test) {
      throw field.mistake(`${subject} can only have the fields ${[...FIELDS.keys()].join(', ')}.`)
    }
    if (!test(field)) throw field.mistake(`${subject} must have ${expected} as its ${shown(name)}.`)
  }
  const { name, key, sha256, role } = inFile.value as Record<string, string | undefined>
  const claims = fields.get('claims')
  if (name === undefined) throw inFile.mistake(`${subject} needs a "name".`)
  if ((key === undefined) === (sha256 === undefined)) {
    throw inFile.mistake(`${subject} needs either "key" or "sha256".`)
  }
  const digest = sha256?.toLowerCase() ?? keyDigest(key as string)
  if (role === undefined) {
    if (claims) throw claims.mistake(`${subject} has "claims", and so needs a "role".`)
    return { name, digest, inFile }
  }
  const claimedRole = claims?.members.get('role')
  if (claimedRole && claimedRole.value !== role) {
    throw claimedRole.mistake(`${subject} has another role in its "claims" than in "role".`)
  }
  const caller = JSON.stringify({ key: name })
  return {
    name,
    digest,
    inFile,
    identity: { role, claims: withRole(claims?.json ?? '{}', role), caller },
  }
}

/** A key that stood for two callers could not be withdrawn from one of them. */
export function assertDistinctKeys(keys: readonly ApiKey[]): void {
  const seen = new Set(keys.filter((key) => typeof key === 'string').map(keyDigest))
  for (const { name, digest, inFile } of keys.filter((key) => typeof key !== 'string')) {
    if (seen.has(digest)) {
      throw inFile.mistake(`The key of ${shown(name)} in ${inFile.file} is given twice.`)
    }
    seen.add(digest)
  }
}
