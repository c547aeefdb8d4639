// Reads settings from each of their three sources. The values are checked later, in config.ts.
import path from 'node:path'
import { shown } from '../../../core/errors.js'
import { type FileValue, readConfigFile } from './config-file.js'
import { FLAG_SETTINGS, type Setting, SETTINGS, variableOf } from './settings.js'

export type Flags = Record<string, string | boolean | (string | boolean)[] | undefined>
export type Environment = Record<string, string | undefined>
/** A setting's value, and where it was written. */
export interface Given {
  value: unknown
  place: string
  inFile?: FileValue
}
/** The values that one source gives. */
export type Layer = Map<Setting, Given>

const WHOLE_NUMBER = /^\s*\d+\s*$/
const ON = /^(true|1|yes|on)$/i
const OFF = /^(false|0|no|off)$/i

export function fileLayer(file: string): Layer {
  const layer: Layer = new Map()
  const visit = (node: FileValue, group?: string): void => {
    if (!node.isObject) {
      const place = group ? `${shown(group)} in ${file}` : file
      throw node.mistake(`${place} must be a JSON object.`)
    }
    for (const [key, inFile] of node.members) {
      const name = group ? `${group}.${key}` : key
      const setting = SETTINGS.find((known) => known.path === name)
      if (setting) {
        const place = `${shown(name)} in ${file}`
        layer.set(setting, { value: fromFile(setting, inFile), place, inFile })
      } else if (SETTINGS.some((known) => known.path.startsWith(`${name}.`))) {
        visit(inFile, name)
      } else {
        const names = SETTINGS.map((known) => known.path).join(', ')
        throw inFile.mistake(
          `${file} has the unknown setting ${shown(name)}. The settings are: ${names}.`,
        )
      }
    }
  }
  visit(readConfigFile(file))
  return layer
}

export function environmentLayer(env: Environment): Layer {
  const layer: Layer = new Map()
  for (const setting of FLAG_SETTINGS) {
    const variables = [variableOf(setting)]
    if (setting.flag === 'db') variables.push('DATABASE_URL')
    const place = variables.find((name) => env[name])
    if (place) layer.set(setting, { value: fromText(setting, [env[place] as string]), place })
  }
  return layer
}

export function flagLayer(flags: Flags): Layer {
  const layer: Layer = new Map()
  for (const setting of FLAG_SETTINGS) {
    const given = flags[setting.flag]
    if (given === undefined) continue
    const texts = [given].flat().map(String)
    layer.set(setting, { value: fromText(setting, texts), place: `--${setting.flag}` })
  }
  return layer
}

/** A path in the file is relative to the file. */
function fromFile({ type }: Setting, { value, file }: FileValue): unknown {
  if (type !== 'path' || typeof value !== 'string' || value === '') return value
  return path.resolve(path.dirname(file), value)
}

/** Text that is not of the setting's type stays text, for the check to refuse. */
function fromText({ type, list, secret, neverSplit }: Setting, texts: string[]): unknown {
  if (neverSplit) return texts
  if (list) return texts.flatMap((text) => text.trim().split(secret ? /\s+/ : /\s*,\s*/))
  const text = texts[texts.length - 1]
  if (type === 'integer' && WHOLE_NUMBER.test(text)) return Number(text)
  if (type === 'switch' && ON.test(text)) return true
  if (type === 'switch' && OFF.test(text)) return false
  return text
}
