// What must stay true: a request gets the outcome of a run that began after the request came, or no
// longer before that than the request allows. A run is aborted only when all who wait for it have
// left.

import { AsyncResource } from 'node:async_hooks'

/**
 * How long requests wait for the run under way to end, before another starts beside it. It counts
 * from the last to come, so that a crowd which is still arriving needs only one more run.
 */
const PATIENCE_MS = 1000
const MAX_RUNS_AT_ONCE = 2

export interface Wish<T> {
  signal: AbortSignal
  /** How long before now the run may have begun. */
  slackMs: number
  /** Any request's gives the same. It is called for one of those that share. */
  run(signal: AbortSignal, isAlone: boolean): Promise<T>
}

export interface Turn<T> {
  outcome: T
  /** Whether the run was this request's. If so, the request's signal can still abort it. */
  isOwn: boolean
}

interface Member<T> {
  run: Wish<T>['run']
  resolve(turn: Turn<T>): void
  reject(error: unknown): void
  /** After this, its signal does not concern the run. */
  detach(): void
}

/** The requests that share one run. */
class Party<T> {
  readonly members = new Set<Member<T>>()
  readonly #controller = new AbortController()
  startedAt = -Infinity

  join({ signal, run }: Wish<T>): Promise<Turn<T>> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        reject(signal.reason)
        this.#remove(member, signal.reason)
      }
      const detach = (): void => signal.removeEventListener('abort', leave)
      // A query's plugins and its trace go by the context of the request that it runs for.
      const member = { run: AsyncResource.bind(run), resolve, reject, detach }
      this.members.add(member)
      signal.addEventListener('abort', leave)
    })
  }

  get isAbandoned(): boolean {
    return this.#controller.signal.aborted
  }

  async run(): Promise<void> {
    this.startedAt = performance.now()
    const [owner] = this.members
    try {
      const outcome = await owner.run(this.#controller.signal, false)
      for (const member of this.members) member.resolve({ outcome, isOwn: member === owner })
    } catch (error) {
      for (const member of this.members) member.reject(error)
    }
    this.startedAt = -Infinity
    for (const member of this.members) {
      if (member !== owner) this.#remove(member, OWNER_LEFT)
    }
  }

  #remove(member: Member<T>, reason: unknown): void {
    member.detach()
    this.members.delete(member)
    if (this.members.size === 0) this.#controller.abort(reason)
  }
}

const OWNER_LEFT = new Error('The request that a shared query ran for has left.')

/** All that goes on for one key. */
interface Line<T> {
  runs: number
  /** The one that began last. */
  latest?: Party<T>
  /** It has yet to begin. */
  next?: Party<T>
  /** Set while `next` is still patient. */
  patience?: NodeJS.Timeout
}

export class SharedRuns<T> {
  readonly #lines = new Map<string, Line<T>>()

  take(key: string, wish: Wish<T>): Promise<Turn<T>> {
    wish.signal.throwIfAborted()
    const line = this.#lines.get(key) ?? { runs: 0 }
    this.#lines.set(key, line)
    if (line.runs === 0 && wish.slackMs === 0) return this.#runAlone(key, line, wish)

    const { latest } = line
    const isRecent = latest && performance.now() - latest.startedAt < wish.slackMs
    if (isRecent && !latest.isAbandoned) return latest.join(wish)

    if (!line.next || line.next.isAbandoned) {
      line.next = new Party()
      clearTimeout(line.patience)
      line.patience = setTimeout(() => {
        line.patience = undefined
        this.#advance(key, line)
      }, PATIENCE_MS)
    }
    line.patience?.refresh()
    const turn = line.next.join(wish)
    this.#advance(key, line)
    return turn
  }

  /** Nobody can join it, so it needs no signal but its request's. */
  async #runAlone(key: string, line: Line<T>, { run, signal }: Wish<T>): Promise<Turn<T>> {
    line.runs++
    try {
      return { outcome: await run(signal, true), isOwn: true }
    } finally {
      this.#ended(key, line)
    }
  }

  #ended(key: string, line: Line<T>): void {
    line.runs--
    this.#advance(key, line)
    if (line.runs === 0) this.#lines.delete(key)
  }

  /** Starts the next run, if its time has come. */
  #advance(key: string, line: Line<T>): void {
    const { next } = line
    if (!next || line.runs >= (line.patience ? 1 : MAX_RUNS_AT_ONCE)) return
    clearTimeout(line.patience)
    line.next = undefined
    if (next.isAbandoned) return
    line.latest = next
    line.runs++
    void next.run().then(() => this.#ended(key, line))
  }
}
