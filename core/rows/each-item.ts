/** `JSON.stringify` would write a generator as `{}`. */
function refuseJson(): never {
  throw new TypeError('A stream of rows is not a JSON value. Iterate over it.')
}

/**
 * The items of some batches, one at a time. An async generator would spend longer on each item than
 * decoding it takes.
 */
export function eachItem<T>(
  batches: AsyncGenerator<readonly T[], void, undefined>,
  signal?: AbortSignal,
): AsyncGenerator<T, void, undefined> {
  let items: readonly T[] = []
  let at = 0
  let ended = false
  let filling: Promise<boolean | undefined> | undefined
  const fill = async (): Promise<boolean | undefined> => {
    const { done, value } = await batches.next().finally(() => {
      filling = undefined
    })
    items = ended || done ? [] : value
    at = 0
    return done
  }
  const end = <R>(step: Promise<R>): Promise<R> => {
    ended = true
    items = []
    return step
  }
  const stop = (error: unknown): Promise<IteratorResult<T, void>> =>
    end(batches.throw(error) as Promise<never>)
  const next = (): Promise<IteratorResult<T, void>> => {
    if (at < items.length) {
      if (signal?.aborted) return stop(signal.reason)
      return Promise.resolve({ done: false, value: items[at++] })
    }
    filling ??= fill()
    return filling.then((done) => (done ? { done, value: undefined } : next()))
  }
  // It is a true generator to whoever asks, but for how it steps.
  return Object.assign((async function* () {})(), {
    next,
    toJSON: refuseJson,
    throw: stop,
    return: (value: void) => end(batches.return(value) as Promise<never>),
  })
}
