// Decides who gets a pool's connections and cursors, and when.
//
// What must stay true: a request takes all that it needs at once, so one that waits keeps nothing
// from others. Whatever comes free is handed on at once, so nobody waits who could go, and a
// newcomer who can go passes nobody.
import { RowstreamError } from '../../core/errors.js'
import { RoundRobin } from '../../core/waiting/round-robin.js'
import { unavailable } from './database-errors.js'
import { callersShare, mayLast, type Need, type Obstacle, type Purpose, Quota } from './quota.js'

export interface AdmissionLimits {
  cursors: number
  cursorsPerCaller: number
  connectionsPerCaller: number
  /** Without it, a request waits as long as the queue moves. */
  connectionWaitMs: number | undefined
}

/** All who are no caller share one turn, and have no quota of their own. */
type Caller = string | undefined

/** The right to one connection. */
export interface Place {
  purpose: Purpose
  readonly caller: Caller
  /** Ends its wait for a cursor. */
  stopWaiting?: () => void
}

interface Waiter {
  readonly need: Need
  readonly place: Place
  admit(): void
}

/** How long a request has waited, and for how much of that the line has stood still. */
interface Wait {
  ms: number
  stillMs: number
}

/**
 * How often a waiter asks whether to go on. One that lacks a cursor gives up at once: holders leave
 * at their readers' pace, so a long wait is rarely rewarded.
 */
const REVIEW_MS = 500
const MAX_STILL_MS = 60_000
/** How long to wait for a database that cannot be reached. */
export const UNREACHABLE_MS = 5000

const NEEDS: readonly Need[] = ['cursor', 'quick', 'page', 'statement', 'hold']

function maxima(connections: number, cursors: number, pages: number): Quota['max'] {
  return { connections, cursors, pages, statements: Math.max(cursors, callersShare(connections)) }
}

export class Admission {
  readonly all: Quota
  /** Set while the last that is known of the database is that it could not be reached. */
  outage: { cause: unknown } | undefined
  readonly #waitMs: number | undefined
  readonly #callersMax: Quota['max']
  /** Stands for any caller who has no connection. */
  readonly #idleCaller: Quota
  /** Only of callers who have a connection. */
  readonly #callers = new Map<string, Quota>()
  readonly #lines = Object.fromEntries(NEEDS.map((need) => [need, new RoundRobin()])) as Record<
    Need,
    RoundRobin<Caller, Waiter>
  >
  #waiting = 0
  /** How many waiters have got in. To one that may last, only its like are a sign of progress. */
  readonly #admitted = { any: 0, lasting: 0 }

  constructor(size: number, limits: AdmissionLimits) {
    this.all = new Quota(maxima(size, limits.cursors, Math.max(1, size - 1)))
    this.#callersMax = maxima(limits.connectionsPerCaller, limits.cursorsPerCaller, Infinity)
    this.#idleCaller = new Quota(this.#callersMax)
    this.#waitMs = limits.connectionWaitMs
  }

  /** Meets a need of `place`, if that takes no waiting. */
  tryTake(need: Need, place: Place): boolean {
    if (this.all.obstacleTo(need) || this.#callersObstacle(need, place.caller)) return false
    this.#take(need, place)
    // A statement that has become a cursor may leave room for another.
    if (need === 'cursor') this.#admitWaiters()
    return true
  }

  /** Waits its turn, after `tryTake` has failed. Throws a refusal, or the signal's reason. */
  wait(need: Need, place: Place, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const ending = (settle: () => void) => (): void => {
        clearTimeout(timer)
        signal?.removeEventListener('abort', abort)
        this.#lines[need].delete(place.caller, waiter)
        this.#waiting--
        place.stopWaiting = undefined
        settle()
      }
      const abort = ending(() => reject(signal?.reason))
      const waiter = { need, place, admit: ending(resolve) }
      const wait = { ms: 0, stillMs: 0 }
      const reviewLater = (): NodeJS.Timeout => {
        const ms = Math.min(REVIEW_MS, (this.#waitMs ?? Infinity) - wait.ms)
        const progress = this.#progressFor(need)
        return setTimeout(() => {
          wait.ms += ms
          wait.stillMs = this.#progressFor(need) === progress ? wait.stillMs + ms : 0
          const refusal = this.#refusal(waiter, wait)
          if (refusal) ending(() => reject(refusal))()
          else timer = reviewLater()
        }, ms)
      }
      let timer = reviewLater()
      signal?.addEventListener('abort', abort)
      place.stopWaiting = ending(resolve)
      this.#lines[need].add(place.caller, waiter)
      this.#waiting++
    })
  }

  giveBack(place: Place): void {
    place.stopWaiting?.()
    this.#count(place, -1)
    this.#admitWaiters()
  }

  #callersObstacle(need: Need, caller: Caller): Obstacle | undefined {
    if (caller === undefined) return undefined
    return (this.#callers.get(caller) ?? this.#idleCaller).obstacleTo(need)
  }

  #take(need: Need, place: Place): void {
    if (need === 'cursor') {
      this.#count(place, -1)
      place.purpose = 'hold'
    }
    this.#count(place, 1)
  }

  #count({ purpose, caller }: Place, change: 1 | -1): void {
    this.all.count(purpose, change)
    if (caller === undefined) return
    const quota = this.#callers.get(caller) ?? new Quota(this.#callersMax)
    quota.count(purpose, change)
    if (quota.connections === 0) this.#callers.delete(caller)
    else this.#callers.set(caller, quota)
  }

  #admitWaiters(): void {
    while (this.#waiting > 0) {
      const waiter = this.#nextWaiter()
      if (!waiter) return
      const { need, place } = waiter
      this.#take(need, place)
      waiter.admit()
      this.#lines[need].endTurn(place.caller)
      this.#admitted.any++
      if (mayLast(need)) this.#admitted.lasting++
    }
  }

  /** Of those who could go, the one whose turn is first. */
  #nextWaiter(): Waiter | undefined {
    let first: { turn: number; item: Waiter } | undefined
    for (const need of NEEDS) {
      if (this.all.obstacleTo(need)) continue
      const next = this.#lines[need].peek((caller) => !this.#callersObstacle(need, caller))
      if (next && next.turn < (first?.turn ?? Infinity)) first = next
    }
    return first?.item
  }

  #progressFor(need: Need): number {
    return mayLast(need) ? this.#admitted.lasting : this.#admitted.any
  }

  #refusal({ need, place }: Waiter, { ms, stillMs }: Wait): RowstreamError | undefined {
    const own = this.#callersObstacle(need, place.caller)
    const common = this.all.obstacleTo(need)
    if (own === 'cursors') return noCursor(`All of this caller's ${this.#callersMax.cursors}`)
    if (common === 'cursors') return noCursor(`All ${this.all.max.cursors}`)

    const isPatient = this.#waitMs === undefined
    if (isPatient && this.outage && ms >= UNREACHABLE_MS) return unavailable(this.outage.cause)
    const limitMs = this.#waitMs ?? MAX_STILL_MS
    if ((isPatient ? stillMs : ms) < limitMs) return undefined
    const none = own
      ? `None of this caller's ${this.#callersMax[own]} database connections`
      : 'No database connection'
    const kind = (own ?? common) === 'statements' ? ' for long statements' : ''
    return new RowstreamError('DATABASE_BUSY', `${none}${kind} came free within ${limitMs} ms.`)
  }
}

function noCursor(all: string): RowstreamError {
  const message = `${all} places for streams that hold a connection are taken.`
  return new RowstreamError('TOO_MANY_CURSORS', message, { hint: 'Try again shortly.' })
}
