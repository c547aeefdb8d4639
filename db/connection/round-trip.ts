// While it lasts, a round trip takes a connection's bytes away from `pg`. It settles once, and
// only when the connection is either ready for the next query or destroyed. After a failure no row
// reaches a sink, and a connection that was sent a cancel is never used again.
import { setTimeout as sleep } from 'node:timers/promises'
import type pg from 'pg'
import { DATA_ROW, HEADER_BYTES } from '../../core/bytes/data-row.js'
import { RowstreamError } from '../../core/errors.js'
import { MessageJoiner } from '../wire/message-joiner.js'
import { decodeFields, messageEnd } from '../wire/messages.js'
import { encodePipeline } from '../wire/pipeline.js'
import { type Diversion, divert } from '../wire/socket.js'
import {
  explainDatabaseError,
  isDatabaseError,
  nameRefusedValue,
  unavailable,
} from './database-errors.js'
import type { Lease } from './pool.js'
import { statementTimedOut } from './statement-timeout.js'
import { CUT_SHORT, type Flow, type Statement } from './statement.js'

interface RoundTripOptions {
  signal?: AbortSignal
  /** The longest silence allowed while rows are wanted; 0 for any. */
  timeoutMs: number
  /** Set on the user's connection, where a cancel would abort their transaction. */
  ignoresCuts?: boolean
}

const code = (type: string): number => type.charCodeAt(0)
const ROW_DESCRIPTION = code('T')
const NO_DATA = code('n')
const COMMAND_COMPLETE = code('C')
const EMPTY_QUERY = code('I')
const READY = code('Z')
const BIND_COMPLETE = code('2')
/** ParseComplete, CloseComplete, ParameterDescription. */
const UNINTERESTING = [...'13t'].map(code)

/** Most pages end by themselves in this time, which spares a cancel and a new connection. */
const CANCEL_AFTER_MS = 25
/** A cancel that lands between two statements does nothing, so it is repeated. */
const CANCEL_ATTEMPTS = 4
const CANCEL_INTERVAL_MS = 200
/** This much of an answer counts as a batch of rows for `limitWork`. */
const BATCH_BYTES = 64 * 1024

/**
 * Runs statements in one round trip, handing DataRow bytes to their sinks without `pg` ever parsing
 * them.
 */
export function roundTrip(
  lease: Lease,
  statements: readonly Statement[],
  options: RoundTripOptions,
): Promise<void> {
  return new Promise((resolve, reject) => {
    options.signal?.throwIfAborted()
    lease.client.query(
      new RoundTrip(lease, statements, options, (failure) =>
        failure ? reject(failure.reason) : resolve(),
      ),
    )
  })
}

function leavesConnectionOpen(error: Error): boolean {
  if (!isDatabaseError(error)) return false
  return error.severity !== 'FATAL' && error.severity !== 'PANIC'
}

class RoundTrip implements pg.Submittable, Flow {
  readonly #request: Buffer
  readonly #onAbort = (): void => this.stop(this.options.signal?.reason)
  #stream: pg.Connection['stream'] | undefined
  #diversion: Diversion | undefined
  #current = 0
  /** The last statement whose values PostgreSQL has accepted. */
  #bound = -1
  #failure: { reason: unknown } | undefined
  #paused = false
  #over = false
  #silence: NodeJS.Timeout | undefined
  #workLimit: NodeJS.Timeout | undefined
  #batchBytes = 0
  #cancelTimer: NodeJS.Timeout | undefined
  #cancelling: Promise<void> | undefined

  constructor(
    readonly lease: Lease,
    private readonly statements: readonly Statement[],
    private readonly options: RoundTripOptions,
    private readonly settle: (failure?: { reason: unknown }) => void,
  ) {
    this.#request = encodePipeline(statements, lease.prepared)
  }

  submit({ stream }: pg.Connection): void {
    const { signal, timeoutMs } = this.options
    const joiner = new MessageJoiner((bytes, at, end) => this.#handle(bytes, at, end))
    this.#stream = stream
    this.#diversion = divert(stream, (bytes, length) => {
      this.#silence?.refresh()
      this.#batchBytes += length
      if (this.#batchBytes >= BATCH_BYTES) this.#startBatch()
      joiner.push(bytes, length)
    })
    if (timeoutMs > 0) {
      this.#silence = setTimeout(() => {
        if (this.#paused) return
        const message = `The database sent nothing for ${timeoutMs} ms.`
        this.stop(new RowstreamError('STATEMENT_TIMEOUT', message))
      }, timeoutMs)
    }
    signal?.addEventListener('abort', this.#onAbort)
    this.lease.watched.expect()
    stream.write(this.#request)
  }

  /** Called by `pg`, for an error that was forwarded to it and for the loss of the connection. */
  handleError(reported: Error): void {
    // Of a connection that ended between two statements, `pg` says only that it cannot be used.
    const error = this.#stream ? reported : (this.lease.endedBy() ?? reported)
    const statement = this.statements[this.#current]
    const mayBeOfValue =
      this.#bound < this.#current && !this.lease.watched.backend.namesRefusedValues
    if (mayBeOfValue) nameRefusedValue(error, statement?.values)
    const reason = isDatabaseError(error)
      ? explainDatabaseError(error, statement && { ...statement, mayBeOfValue })
      : unavailable(error)
    this.#failure ??= { reason }
    if (leavesConnectionOpen(error)) {
      // `pg` forgets a query at its error, so the connection's end would go unreported.
      this.#stream?.once('close', this.#abandon)
    } else {
      this.#abandon()
    }
  }

  /** Called by `pg`. The round trip has seen that message itself. */
  handleReadyForQuery(): void {}

  pause(): void {
    if (this.#over || this.#failure) return
    this.#paused = true
    this.lease.watched.rest()
    this.#stream?.pause()
  }

  resume(): void {
    if (!this.#paused) return
    this.#paused = false
    this.#silence?.refresh()
    this.#startBatch()
    this.lease.watched.expect()
    this.#stream?.resume()
  }

  limitWork(ms: number): void {
    if (ms === 0) return
    this.#workLimit = setTimeout(() => {
      if (!this.#paused) this.stop(statementTimedOut(ms))
    }, ms)
  }

  #startBatch(): void {
    this.#batchBytes = 0
    this.#workLimit?.refresh()
  }

  stop(reason: unknown): void {
    if (this.#over || this.#failure) return
    this.#failure = { reason }
    // A backend that is blocked in a write does not notice a cancel.
    this.resume()
    this.#cancelTimer = setTimeout(() => void this.#cancel(), CANCEL_AFTER_MS)
  }

  cutShort(): void {
    if (!this.options.ignoresCuts) this.stop(CUT_SHORT)
  }

  async #cancel(): Promise<void> {
    // A cancel is aimed at a connection, not a statement, so this connection must never serve
    // anyone else.
    this.lease.mustClose = true
    for (let attempt = 0; attempt < CANCEL_ATTEMPTS && !this.#over; attempt++) {
      this.#cancelling = this.lease.cancel()
      await this.#cancelling
      if (!this.#over) await sleep(CANCEL_INTERVAL_MS, undefined, { ref: false })
    }
    this.#abandon()
  }

  #handle(bytes: Buffer, at: number, end: number): number {
    while (!this.#over) {
      let next = messageEnd(bytes, at, end)
      if (next > end) break
      try {
        if (bytes[at] !== DATA_ROW) {
          this.#handleMessage(bytes, at, next)
        } else if (!this.#failure) {
          const { sink } = this.statements[this.#current]
          if (sink) next = sink.take(bytes, at, end, this)
        }
      } catch (error) {
        this.stop(error)
      }
      at = next
    }
    if (!this.#over) return at
    if (at < end && !this.#stream?.destroyed) this.#diversion?.forward(bytes.subarray(at, end))
    return end
  }

  #handleMessage(bytes: Buffer, at: number, end: number): void {
    const type = bytes[at]
    const statement = this.statements[this.#current]
    if (type === ROW_DESCRIPTION || type === NO_DATA) {
      if (statement.describeOnly) this.#current++
      if (!this.#failure) statement.onFields?.(type === NO_DATA ? [] : decodeFields(bytes, at))
    } else if (type === COMMAND_COMPLETE || type === EMPTY_QUERY) {
      this.#current++
      this.#startBatch()
      statement.onComplete?.(bytes.toString('latin1', at + HEADER_BYTES, end - 1))
    } else if (type === BIND_COMPLETE) {
      this.#bound = this.#current
    } else if (!UNINTERESTING.includes(type)) {
      // Errors, notices, notifications and changed settings are `pg`'s to parse.
      if (type === READY) this.#finish()
      this.#diversion?.forward(bytes.subarray(at, end))
    }
  }

  readonly #abandon = (): void => {
    if (this.#over) return
    this.lease.mustClose = true
    this.#stream?.destroy()
    this.#finish()
  }

  #finish(): void {
    this.resume()
    this.#over = true
    // What came after an error was never parsed.
    if (this.#failure) this.lease.prepared?.forget()
    this.lease.watched.rest()
    clearTimeout(this.#silence)
    clearTimeout(this.#workLimit)
    clearTimeout(this.#cancelTimer)
    this.options.signal?.removeEventListener('abort', this.#onAbort)
    this.#stream?.off('close', this.#abandon)
    this.#diversion?.restore()
    if (this.#cancelling) void this.#cancelling.then(() => this.settle(this.#failure))
    else this.settle(this.#failure)
  }
}
