// Reads settings from each of their three sources. The values are checked later, in config.ts.
import { readFileSync } from 'node:fs'
import path from 'node:path'
import { type RowstreamError, shown } from '../core/errors.js'
import { countLines } from '../core/json/scan.js'
import { decodeFile } from '../core/text/decode-text.js'
import { type Setting, SETTINGS, variableOf } from './settings.js'

export type Flags = Record<string, string | boolean | (string | boolean)[] | undefined>
export type Environment = Record<string, string | undefined>
/** The values that one source gives, each with where it was written. */
export type Layer = Map<Setting, { value: unknown; place: string }>

const WHOLE_NUMBER = /^\s*\d+\s*$/
const ON = /^(true|1|yes|on)$/i
const OFF = /^(false|0|no|off)$/i

export function fileLayer(file: string): Layer {
  const layer: Layer = new Map()
  const visit = (node: unknown, group?: string): void => {
    if (typeof node !== 'object' || node === null || Array.isArray(node)) {
      const place = group ? `${shown(group)} in ${file}` : file
      throw new Error(`${place} must be a JSON object.`)
    }
    for (const [key, value] of Object.entries(node)) {
      const name = group ? `${group}.${key}` : key
      const setting = SETTINGS.find((known) => known.path === name)
      if (setting) {
        const place = `${shown(name)} in ${file}`
        layer.set(setting, { value: fromFile(setting, value, file), place })
      } else if (SETTINGS.some((known) => known.path.startsWith(`${name}.`))) {
        visit(value, name)
      } else {
        const names = SETTINGS.map((known) => known.path).join(', ')
        throw new Error(
          `${file} has the unknown setting ${shown(name)}. The settings are: ${names}.`,
        )
      }
    }
  }
  visit(readJson(file))
  return layer
}

export function environmentLayer(env: Environment): Layer {
  const layer: Layer = new Map()
  for (const setting of SETTINGS) {
    const variables = [variableOf(setting)]
    if (setting.flag === 'db') variables.push('DATABASE_URL')
    const place = variables.find((name) => env[name])
    if (place) layer.set(setting, { value: fromText(setting, [env[place] as string]), place })
  }
  return layer
}

export function flagLayer(flags: Flags): Layer {
  const layer: Layer = new Map()
  for (const setting of SETTINGS) {
    const given = flags[setting.flag]
    if (given === undefined) continue
    const texts = [given].flat().map(String)
    layer.set(setting, { value: fromText(setting, texts), place: `--${setting.flag}` })
  }
  return layer
}

/** A path in the file is relative to the file. */
function fromFile({ type }: Setting, value: unknown, file: string): unknown {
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

function readJson(file: string): unknown {
  let text = ''
  try {
    text = decodeFile(readFileSync(file)).replace(/\r\n?/g, '\n')
    return JSON.parse(text)
  } catch (error) {
    throw new Error(`The configuration file ${file} ${problemOf(error, text)}`, { cause: error })
  }
}

function problemOf(error: unknown, text: string): string {
  if (error instanceof SyntaxError) {
    // The parser's own message may quote a secret.
    return `is not valid JSON at line ${1 + countLines(text, 0, firstMistake(text))}.`
  }
  const { message, hint, code } = error as RowstreamError
  return hint ? `cannot be read. ${message} ${hint}` : `cannot be read (${code}).`
}

/** The parser gives no position for some mistakes, so this finds the shortest start that has one. */
function firstMistake(text: string): number {
  let sound = 0
  let mistaken = text.trimEnd().length
  while (mistaken - sound > 1) {
    const middle = Math.floor((sound + mistaken) / 2)
    if (couldStartJson(text.slice(0, middle))) sound = middle
    else mistaken = middle
  }
  return sound
}

function couldStartJson(start: string): boolean {
  try {
    JSON.parse(start)
    return true
  } catch (error) {
    const { message } = error as SyntaxError
    const position = / at position (\d+)/.exec(message)?.[1]
    return message.startsWith('Unexpected end') || Number(position) === start.length
  }
}
