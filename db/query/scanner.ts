import { RowstreamError, shown } from '../../core/errors.js'

const QUOTED = /"((?:[^"\\]|\\.)*)"/sy

/** A place in the text of one query parameter. */
export class Scanner {
  at = 0

  /** `place` names the parameter in messages. */
  constructor(
    readonly text: string,
    readonly place: string,
  ) {}

  get done(): boolean {
    return this.at >= this.text.length
  }

  sees(word: string): boolean {
    return this.text.startsWith(word, this.at)
  }

  take(word: string): boolean {
    if (!this.sees(word)) return false
    this.at += word.length
    return true
  }

  /** `pattern` must be sticky. */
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
    return this.match(/.*/sy)?.[0] as string
  }

  /** Text in double quotes, in which a backslash escapes the next character. */
  quoted(): string | undefined {
    return this.match(QUOTED)?.[1].replace(/\\(.)/gs, '$1')
  }

  expect(word: string, what = `"${word}"`): void {
    if (!this.take(word)) throw this.error(`expected ${what}`)
  }

  expectEnd(what: string): void {
    if (!this.done) throw this.error(`expected ${what}`)
  }

  /** Items separated by commas. */
  list<T>(item: () => T): T[] {
    const items = [item()]
    while (this.take(',')) items.push(item())
    return items
  }

  error(
    problem: string,
    { code = 'BAD_QUERY', hint }: Partial<Pick<RowstreamError, 'code' | 'hint'>> = {},
  ): RowstreamError {
    const there = this.done ? 'the end' : shown(this.text.slice(this.at, this.at + 20))
    return new RowstreamError(
      code,
      `In ${this.place}, at character ${this.at + 1} (${there}): ${problem}.`,
      { hint },
    )
  }
}

/** The inverse of `Scanner.quoted`. */
export function quoteName(name: string): string {
  return `"${name.replace(/["\\]/g, '\\$&')}"`
}
