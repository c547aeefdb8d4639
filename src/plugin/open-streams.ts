import type { FastifyInstance, FastifyReply } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import { orTimeout } from '../../core/waiting/or-timeout.js'
import type { Features } from './features.js'
import type { Explain } from './http-error.js'
import { DEFAULT_OPTIONS, type RowstreamOptions, type SettledOptions } from './options.js'
import { stateOf } from './request-state.js'
import { StreamControl } from './stream-control.js'

/** How long aborted streams get to send their mark of failure. */
const ABORT_GRACE_MS = 2000
/** Of Fastify's `pluginTimeout`, how much one `preClose` hook uses. */
const SHARE = 0.9
/**
 * Fastify recurses over its hooks. With its defaults these last for two and a half hours, and
 * after that it waits for open connections itself, unless it has `forceCloseConnections`.
 */
const MAX_HOOKS = 1000

const STREAMS = Symbol('rowstream')

type Scope = FastifyInstance & { [STREAMS]?: OpenStreams }

/** Those of the registration that is nearest to a scope, if the scope has the plugin. */
export const streamsIn = (app: Scope): OpenStreams | undefined => app[STREAMS]

/** For a scope that is known to have the plugin. */
export const openStreams = (app: Scope): OpenStreams => app[STREAMS] as OpenStreams

/** Aborts `reply.signal`, so that the reply ends as a failure. */
export function abortReply(reply: FastifyReply, reason: unknown): void {
  // Reading the signal creates the control.
  if (!reply.signal.aborted) stateOf(reply.request).control?.abort(reason)
}

export const shuttingDown = (): RowstreamError =>
  new RowstreamError('SHUTTING_DOWN', 'The server is shutting down.')

/** The streams of one registration of the plugin. It limits them, and ends them at shutdown. */
export class OpenStreams {
  readonly options: SettledOptions
  readonly explain: Explain
  readonly #controls = new Set<StreamControl>()
  /** Of the registrations within this one's scope. */
  readonly #inner: OpenStreams[] = []
  /** Shared with the outer registration, unless this one has a limit of its own. */
  readonly #admitted: { count: number }
  #closing: Promise<unknown> | undefined
  #closed = false

  /** Becomes the nearest registration of `app`. `options` are checked, so none is `undefined`. */
  constructor(
    app: Scope,
    options: RowstreamOptions,
    readonly features: Features,
  ) {
    const outer = streamsIn(app)
    app[STREAMS] = this
    this.options = Object.assign({ ...(outer?.options ?? DEFAULT_OPTIONS) }, options)
    this.explain = features.explain ?? ((error) => error)
    const sharesLimit = outer !== undefined && options.maxStreams === undefined
    this.#admitted = sharesLimit ? outer.#admitted : { count: 0 }
    if (outer) outer.#inner.push(this)
    this.#addCloseHooks(app)
  }

  get count(): number {
    return this.#admitted.count
  }

  control(reply: FastifyReply): StreamControl {
    const state = stateOf(reply.request)
    if (state.control) return state.control
    const control = new StreamControl(reply.raw)
    state.control = control
    this.#controls.add(control)
    void control.closed.then(() => this.#controls.delete(control))
    if (this.#closed) control.abort(shuttingDown())
    return control
  }

  /** Counts a stream until it is over, or refuses it. */
  admit(control: StreamControl): void {
    if (this.count >= this.options.maxStreams) {
      throw new RowstreamError(
        'TOO_MANY_STREAMS',
        `The server is at its limit of ${this.options.maxStreams} streams.`,
      )
    }
    if (control.isEndless && this.#closing) throw shuttingDown()
    this.#admitted.count++
    void control.closed.then(() => this.#admitted.count--)
  }

  /**
   * Fastify gives each `preClose` hook its `pluginTimeout`, and past that drops the connections and
   * fails `app.close()`. A grace period may be longer, so several hooks wait for it in turn.
   */
  #addCloseHooks(app: FastifyInstance): void {
    const { pluginTimeout } = app.initialConfig
    if (!pluginTimeout) return void app.addHook('preClose', () => this.#close())
    const turnMs = pluginTimeout * SHARE
    const longestMs = this.options.shutdownGraceMs + ABORT_GRACE_MS
    // The spare one is for when the streams' own timers fire late.
    const turns = Math.min(Math.ceil(longestMs / turnMs) + 1, MAX_HOOKS)
    for (let turn = 0; turn < turns; turn++) {
      app.addHook('preClose', () => orTimeout(this.#close(), turnMs))
    }
  }

  /** Open streams would keep the server from closing, so after the grace period they are ended. */
  async #close(): Promise<void> {
    this.#closing ??= Promise.all([this.#closeOwn(), ...this.#inner.map((inner) => inner.#close())])
    await this.#closing
  }

  async #closeOwn(): Promise<void> {
    for (const control of this.#controls) {
      if (control.isEndless) control.abort(shuttingDown())
    }
    await this.#drained(this.options.shutdownGraceMs)
    this.#closed = true
    for (const control of this.#controls) control.abort(shuttingDown())
    await this.#drained(ABORT_GRACE_MS)
  }

  async #drained(ms: number): Promise<void> {
    await orTimeout(Promise.all([...this.#controls].map((control) => control.closed)), ms)
  }
}
