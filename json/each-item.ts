/** The items of some batches, one at a time. An async generator would spend longer on each item than decoding it takes. */
export function eachItem<T>(batches: AsyncGenerator<readonly T[], void, undefined>, signal?: AbortSignal): AsyncGenerator<T, void, undefined> {
  let items: readonly T[] = []
  let at = 0
  let filling: Promise<boolean | undefined> | undefined
  const take = async (step: Promise<IteratorResult<readonly T[], void>>): Promise<boolean | undefined> => {
    const { done, value } = await step.finally(() => (filling = undefined))
    items = value ?? []
    at = 0
    return done
  }
  const next = (): Promise<IteratorResult<T, void>> => {
    if (at < items.length && !signal?.aborted) return Promise.resolve({ done: false, value: items[at++] })
    return (filling ??= take(batches.next())).then((done) => (done ? { done, value: undefined } : next()))
  }
  const end = async (step: Promise<unknown>): Promise<IteratorResult<T, void>> => {
    await step.finally(() => (items = []))
    return { done: true, value: undefined }
  }
  // It is a true generator to whoever asks, but for how it steps.
  return Object.assign((async function* () {})(), { next, return: () => end(batches.return()), throw: (error: unknown) => end(batches.throw(error)) })
}
