// A request's logger. Making a child of pino's, and adding to its bindings, costs more than writing
// the one line that most requests have. So this one holds its fields until there is a line.

import type { FastifyBaseLogger } from 'fastify'

type Level = 'fatal' | 'error' | 'warn' | 'info' | 'debug' | 'trace'

export class RequestLog implements FastifyBaseLogger {
  /** Every line has the `fields`, which may be added to. */
  constructor(
    private readonly root: FastifyBaseLogger,
    readonly fields: Record<string, unknown>,
  ) {}

  get level(): string {
    return this.root.level
  }

  child(bindings: object): FastifyBaseLogger {
    return new RequestLog(this.root, { ...this.fields, ...bindings })
  }

  fatal(first: unknown, message?: unknown): void {
    this.#write('fatal', first, message)
  }

  error(first: unknown, message?: unknown): void {
    this.#write('error', first, message)
  }

  warn(first: unknown, message?: unknown): void {
    this.#write('warn', first, message)
  }

  info(first: unknown, message?: unknown): void {
    this.#write('info', first, message)
  }

  debug(first: unknown, message?: unknown): void {
    this.#write('debug', first, message)
  }

  trace(first: unknown, message?: unknown): void {
    this.#write('trace', first, message)
  }

  silent(): void {}

  #write(level: Level, first: unknown, message: unknown): void {
    if (typeof first === 'string') return this.root[level](this.fields, first)
    const more = first instanceof Error ? { err: first } : first
    this.root[level](Object.assign({}, this.fields, more), message as string)
  }
}
