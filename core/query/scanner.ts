import type { RowstreamError } from '../errors.js'
import { errorAt, type ErrorDetails, type Place } from './place.js'
import type { SourceNames } from './source-names.js'

const QUOTED = /"((?:[^"\\]|\\.)*)"/sy

/** Steps through the text of one query parameter. */
export class Scanner {
  at = 0

  /** `label` names the parameter in messages. */
  constructor(
    readonly text: string,
    readonly label: string,
    readonly source: SourceNames,
  ) {}

  get place(): Place {
    return { label: this.label, text: this.text, at: this.at }
  }

  /** Another scanner that stands here, for text that is about another source. */
  forSource(source: SourceNames): Scanner {
    const scanner = new Scanner(this.text, this.label, source)
    scanner.at = this.at
    return scanner
  }

  sees(word: string): boolean {
    return this.text.startsWith(word, this.at)
  }

  take(word: string): boolean {
    if (!this.sees(word)) return false
    this.at += word.length
    return true
  }

  /** Whether the sticky `pattern` matches here. It takes nothing. */
  peek(pattern: RegExp): boolean {
    pattern.lastIndex = this.at
    return pattern.test(this.text)
  }

  /** Takes what the sticky `pattern` matches here. */
  match(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.at
    const match = pattern.exec(this.text)
    if (match) this.at = pattern.lastIndex
    return match ?? undefined
  }

  skipSpace(): void {
    this.match(/\s*/y)
  }

  rest(): string {
    const rest = this.text.slice(this.at)
    this.at = this.text.length
    return rest
  }

  /** Text in double quotes, in which a backslash escapes the next character. */
  quoted(): string | undefined {
    return this.match(QUOTED)?.[1].replace(/\\(.)/gs, '$1')
  }

  expect(word: string, what = `"${word}"`): void {
    if (!this.take(word)) throw this.error(`expected ${what}`)
  }

  expectEnd(what: string): void {
    if (this.at < this.text.length) throw this.error(`expected ${what}`)
  }

  /** Items separated by commas. */
  list<T>(item: () => T): T[] {
    const items = [item()]
    while (this.take(',')) items.push(item())
    return items
  }

  error(problem: string, details?: ErrorDetails): RowstreamError {
    return errorAt(this.place, problem, details)
  }
}
