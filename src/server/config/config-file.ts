import { readFileSync } from 'node:fs'
import type { RowstreamError } from '../../../core/errors.js'
import { countLines, members, skipSpace } from '../../../core/json/scan.js'
import { decodeFile } from '../../../core/text/decode-text.js'

/** A value in the configuration file, which knows where it stands. */
export class FileValue {
  readonly value: unknown

  constructor(
    readonly file: string,
    /** As it is written, with all the digits of its numbers. */
    readonly json: string,
    readonly line: number,
  ) {
    this.value = JSON.parse(json)
  }

  get isObject(): boolean {
    return this.json.startsWith('{')
  }

  /** Of an object by name, or of an array by index. */
  get members(): Map<string, FileValue> {
    const { file, json, line } = this
    const found = new Map<string, FileValue>()
    let at = 0
    for (const [name, text] of members(json)) {
      at = json.indexOf(text, name === undefined ? at : json.indexOf(':', at))
      found.set(
        name ?? String(found.size),
        new FileValue(file, text, line + countLines(json, 0, at)),
      )
      at += text.length
    }
    return found
  }

  /** `message` names the file. */
  mistake(message: string): Error {
    return new Error(`${message} See line ${this.line}.`)
  }
}

export function readConfigFile(file: string): FileValue {
  let text = ''
  try {
    text = decodeFile(readFileSync(file)).replace(/\r\n?/g, '\n')
    return new FileValue(file, text.trim(), 1 + countLines(text, 0, skipSpace(text, 0)))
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
