import { setTimeout as sleep } from 'node:timers/promises'

/** Gives the first truthy result of `check`. */
export async function waitFor(check, ms = 20_000) {
  for (const deadline = performance.now() + ms; ; await sleep(10)) {
    const result = await check()
    if (result) return result
    if (performance.now() > deadline)
      throw new Error(`This did not come true within ${ms} ms: ${check}`)
  }
}

/** Gives a value once it has stayed the same for a while. */
export async function settled(read) {
  let [value, since] = []
  await waitFor(async () => {
    const now = await read()
    if (now !== value) [value, since] = [now, performance.now()]
    return performance.now() - since > 400
  })
  return value
}

export async function collect(iterable) {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}

/** A promise with an `open` method that resolves it. */
export function latch() {
  let open
  return Object.assign(new Promise((resolve) => (open = resolve)), { open })
}
