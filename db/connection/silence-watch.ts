// A slow statement and a dead connection look alike: nothing arrives. So when a connection has been
// quiet for a while, a new one asks whether its backend is still at work. One question covers all
// of a pool's quiet connections, and none is given up on a single answer, since its rows may just
// have been on their way, or on a question that the database refused.
import type net from 'node:net'
import type { Activity } from './activity.js'
import type { Backend } from './backend.js'

const TICK_MS = 500
const QUIET_MS = 3000
const ASK_AGAIN_MS = { whenSuspicious: 1000, otherwise: 4000 }

/** How much an answer counts against a connection. It is given up when the sum reaches `LOST`. */
const LOST = 8
const STRONG_DOUBT = 4
const SLIGHT_DOUBT = 1

/** What a silent connection is closed with. */
export class SilentConnection extends Error {
  constructor() {
    super('The connection to the database went silent, and no backend is working on its statement.')
  }
}

/** One borrowed connection, as the watch sees it. */
export class WatchedConnection {
  /** Whether its transaction carries the backend's `tag`. */
  isTagged = false
  doubt = 0
  #expecting = false
  #quietSince = 0
  #bytesRead = 0

  constructor(
    readonly socket: net.Socket,
    readonly backend: Backend,
  ) {}

  /** From now on, it is the database's turn. */
  expect(): void {
    this.#expecting = true
    this.#heard()
  }

  /** Silence means nothing for now: no statement is running, or its reader has paused. */
  rest(): void {
    this.#expecting = false
  }

  async during<T>(answer: Promise<T>): Promise<T> {
    this.expect()
    try {
      return await answer
    } finally {
      this.rest()
    }
  }

  /** How long an answer has been awaited in vain. */
  quietMs(): number {
    // A stream of the user's may not count its bytes.
    if (!this.#expecting || this.socket.bytesRead === undefined) return 0
    if (this.socket.bytesRead !== this.#bytesRead) this.#heard()
    return performance.now() - this.#quietSince
  }

  #heard(): void {
    this.#bytesRead = this.socket.bytesRead
    this.#quietSince = performance.now()
    this.doubt = 0
  }
}

/** Closes the connections of one pool that have gone silent. */
export class SilenceWatch {
  readonly #connections = new Set<WatchedConnection>()
  #timer: NodeJS.Timeout | undefined
  #askAt = 0

  constructor(
    private readonly ask: () => Promise<Activity>,
    private readonly onSilence: () => void,
  ) {}

  add(watched: WatchedConnection): void {
    this.#connections.add(watched)
    this.#timer ??= setInterval(() => void this.#tick(), TICK_MS).unref()
  }

  delete(watched: WatchedConnection): void {
    this.#connections.delete(watched)
  }

  async #tick(): Promise<void> {
    if (this.#connections.size === 0) {
      clearInterval(this.#timer)
      this.#timer = undefined
    }
    const quiet = [...this.#connections].filter((watched) => watched.quietMs() >= QUIET_MS)
    const askedAt = performance.now()
    if (quiet.length === 0 || askedAt < this.#askAt) return

    this.#askAt = Infinity
    const activity = await this.ask().catch((error: unknown): Activity => ({
      outcome: 'refused',
      error,
    }))
    const quietThroughout = performance.now() - askedAt + QUIET_MS
    const stillQuiet = quiet.filter(
      (watched) => this.#connections.has(watched) && watched.quietMs() >= quietThroughout,
    )
    for (const watched of stillQuiet) this.#judge(watched, activity)
    const suspicious = stillQuiet.some((watched) => watched.doubt > 0)
    this.#askAt =
      performance.now() + (suspicious ? ASK_AGAIN_MS.whenSuspicious : ASK_AGAIN_MS.otherwise)
  }

  #judge(watched: WatchedConnection, activity: Activity): void {
    const doubt = doubtAbout(watched, activity)
    watched.doubt = doubt === 0 ? 0 : watched.doubt + doubt
    if (watched.doubt < LOST) return
    this.onSilence()
    watched.socket.destroy(new SilentConnection())
  }
}

function doubtAbout({ backend, isTagged }: WatchedConnection, activity: Activity): number {
  const behindPooler = backend.pid === undefined
  if (activity.outcome === 'refused') return 0
  // A pooler whose backends are all at work makes the question wait.
  if (activity.outcome === 'unanswered') return behindPooler && activity.accepted ? 0 : STRONG_DOUBT
  if (behindPooler && !isTagged) return 0

  const sameServer = activity.server === backend.server
  const found = activity.backends.find(({ pid, name }) =>
    behindPooler ? name.endsWith(backend.tag) : sameServer && pid === backend.pid,
  )
  if (found) return found.waitsForClient ? STRONG_DOUBT : 0
  // One address may stand for several standbys, and the next question may reach the right one.
  const mayBeElsewhere = activity.standby && (behindPooler || !sameServer)
  return mayBeElsewhere ? SLIGHT_DOUBT : STRONG_DOUBT
}
