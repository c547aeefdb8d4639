import { countLines } from '../../core/json/scan.js'
import { shown } from '../../core/errors.js'
import { maxAgeIn } from '../../core/query/pairs.js'
import { MODIFIERS } from '../../core/query/parse-query.js'

export interface ParameterDeclaration {
  name: string
  /** As written. */
  type: string
  /** Absent if the parameter is required. */
  default?: string | null
  line: number
}

/** What a report's file says, before PostgreSQL has seen it. */
export interface ReportFile {
  description: string
  parameters: ParameterDeclaration[]
  key?: { names: string[]; line: number }
  roles?: { name: string; line: number }[]
  /** In seconds. */
  maxAge?: number
  /**
   * The file's text up to its final semicolon, so that a position in it is a position in the file.
   */
  sql: string
}

export class ReportMistake extends Error {
  constructor(
    message: string,
    readonly line: number,
  ) {
    super(message)
  }
}

const DIRECTIVE = /^\s*--\s*(param|key|roles)\s*:\s*(.*?)\s*$/i
/** With more than one word, it is a comment. */
const MAX_AGE = /^\s*--\s*max-age\s*:\s*(\S*)\s*$/i
/** A name, a type such as `numeric(12, 2)[]`, and perhaps `= default`. */
const PARAMETER = anchored(
  /([\p{L}][\p{L}\d_]*)\s+/u,
  /([\p{L}_"][\p{L}\d_ ."]*(?:\([\d, ]+\)[a-z ]*)?(?:\[\])*)\s*/u,
  /(?:=\s*(.*))?/,
)
const RESERVED = [...MODIFIERS, 'and', 'or']
/**
 * Comments, strings, quoted names and words, inside which a semicolon or a `$1` means nothing; or
 * one other character.
 */
const TOKEN = [
  /--.*/,
  /\/\*/,
  /[eE]'(?:[^'\\]|\\[^]|'')*'/, // a string with backslash escapes
  /'[^']*'/,
  /"[^"]*"/,
  /(\$(?:[\p{L}_][\p{L}\d_]*)?\$)[^]*?\1/u, // a string in dollar quotes
  /\$\d+/,
  /[\p{L}_][\p{L}\d_$]*/u,
  /\S/,
]
  .map(({ source }) => source)
  .join('|')

function anchored(...parts: RegExp[]): RegExp {
  return new RegExp(`^${parts.map(({ source }) => source).join('')}$`, 'iu')
}

export function parseReportFile(original: string): ReportFile {
  // DOS ended its files with Ctrl-Z.
  const text = original.replace(/\r\n?/g, '\n').replace(/\cZ$/, '')
  const { start, end, placeholders } = findStatement(text)
  const file: ReportFile = { description: '', parameters: [], sql: text.slice(0, end) }
  const description: string[] = []
  const headerLines = countLines(text, 0, start)
  text.split('\n').forEach((content, index) => {
    const [, word, rest] = DIRECTIVE.exec(content) ?? []
    const line = index + 1
    const maxAge = MAX_AGE.exec(content)?.[1]
    if (maxAge !== undefined) {
      if (file.maxAge !== undefined) throw new ReportMistake('max-age is declared twice', line)
      file.maxAge = maxAgeIn(maxAge, (rule) => new ReportMistake(`max-age ${rule}`, line))
    } else if (word?.toLowerCase() === 'param') {
      file.parameters.push(parseParameter(rest, line, file.parameters))
    } else if (word?.toLowerCase() === 'roles') {
      file.roles = [...(file.roles ?? []), ...namesIn(rest).map((name) => ({ name, line }))]
    } else if (word) {
      if (file.key) throw new ReportMistake('the key is declared twice', line)
      file.key = { names: namesIn(rest), line }
    } else if (index < headerLines) {
      description.push(/^\s*--(.*)/.exec(content)?.[1].trim() ?? '')
    }
  })
  for (const { number, line } of placeholders) {
    if (number > file.parameters.length) {
      throw new ReportMistake(`$${number} has no "-- param: name type" line`, line)
    }
  }
  return { ...file, description: description.filter(Boolean).join(' ') }
}

function namesIn(list: string): string[] {
  return list.split(',').map((name) => name.trim().replace(/^"(.*)"$/, '$1'))
}

function parseParameter(
  text: string,
  line: number,
  earlier: readonly ParameterDeclaration[],
): ParameterDeclaration {
  const [, name, type, given] = PARAMETER.exec(text) ?? []
  if (!name) {
    throw new ReportMistake(
      'a parameter is declared as "-- param: name type" or "-- param: name type = default"',
      line,
    )
  }
  if (RESERVED.includes(name)) {
    throw new ReportMistake(
      `${shown(name)} belongs to the query grammar, so it cannot name a parameter`,
      line,
    )
  }
  if (earlier.some((parameter) => parameter.name === name)) {
    throw new ReportMistake(`the parameter ${shown(name)} is declared twice`, line)
  }
  const quoted = /^'(.*)'$/.exec(given ?? '')?.[1].replaceAll("''", "'")
  return {
    name,
    type: type.trim(),
    default: quoted ?? (given?.toLowerCase() === 'null' ? null : given),
    line,
  }
}

function findStatement(text: string): {
  start: number
  end: number
  placeholders: { number: number; line: number }[]
} {
  const lineAt = (at: number): number => 1 + countLines(text, 0, at)
  const tokens = new RegExp(TOKEN, 'gu')
  const placeholders = []
  let start: number | undefined
  let end: number | undefined
  let depth = 0
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const [token] = match
    const { index } = match
    if (token === '/*') {
      tokens.lastIndex = commentEnd(text, index)
      if (tokens.lastIndex === 0) {
        throw new ReportMistake('this comment is never closed', lineAt(index))
      }
    } else if (token === ';') {
      end ??= index
    } else if (!token.startsWith('--')) {
      if (end !== undefined) {
        throw new ReportMistake(
          'a report is one statement, but a second starts here',
          lineAt(index),
        )
      }
      if (token === "'" || token === '"') {
        throw new ReportMistake('this quote is never closed', lineAt(index))
      }
      if (token === '(') depth++
      if (token === ')') depth--
      if (depth < 0) throw new ReportMistake('this ")" closes nothing', lineAt(index))
      if (/^\$\d+$/.test(token)) {
        placeholders.push({ number: Number(token.slice(1)), line: lineAt(index) })
      }
      start ??= index
    }
  }
  if (start === undefined) throw new ReportMistake('there is no query in the file', 1)
  return { start, end: end ?? text.length, placeholders }
}

/** Block comments nest. Gives 0 for one that has no end. */
function commentEnd(text: string, start: number): number {
  let depth = 0
  for (const { 0: mark, index } of text.slice(start).matchAll(/\/\*|\*\//g)) {
    depth += mark === '/*' ? 1 : -1
    if (depth === 0) return start + index + mark.length
  }
  return 0
}
