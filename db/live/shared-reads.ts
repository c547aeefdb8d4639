import { unlessAborted } from '../../core/waiting/unless-aborted.js'

interface SharedRead<T> {
  result: Promise<T>
  controller: AbortController
  waiting: number
  finished: boolean
}

/** Reads that run once for all who ask the same, and only for as long as one of them is waiting. */
export class SharedReads<T> {
  readonly #reads = new Map<string, SharedRead<T>>()

  async get(
    key: string,
    signal: AbortSignal,
    read: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    signal.throwIfAborted()
    const shared = this.#reads.get(key) ?? this.#start(key, read)
    shared.waiting++
    try {
      return await unlessAborted(shared.result, signal)
    } finally {
      shared.waiting--
      if (shared.waiting === 0 && !shared.finished) {
        this.#reads.delete(key)
        shared.controller.abort(signal.reason)
      }
    }
  }

  #start(key: string, read: (signal: AbortSignal) => Promise<T>): SharedRead<T> {
    const controller = new AbortController()
    const result = read(controller.signal).finally(() => {
      shared.finished = true
    })
    const shared: SharedRead<T> = { result, controller, waiting: 0, finished: false }
    this.#reads.set(key, shared)
    return shared
  }
}
