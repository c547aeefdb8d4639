import { members } from '../../core/json/scan.js'

/**
 * The JSON of some claims and the role: of those in `names`, or else of all. Values stay as they
 * were written, because parsing would round a large number.
 */
export function withRole(claims: string, role: string, names?: readonly string[]): string {
  const values = new Map([...members(claims)].map(([name, json]) => [name as string, json]))
  values.set('role', JSON.stringify(role))
  const kept = [...new Set([...(names ?? values.keys()), 'role'])].filter((name) =>
    values.has(name),
  )
  return `{${kept.map((name) => `${JSON.stringify(name)}:${values.get(name)}`).join(',')}}`
}
