import { mock } from 'node:test'
import { setImmediate as nextTurn } from 'node:timers/promises'

const STEP_MS = 10

/**
 * Fakes `Date` and the global `setTimeout` until the test ends. `advance(ms)` skips that much time.
 * In between the clock creeps on, never faster than the real one, because reads and cancels wait
 * for short timers. A fake timer ignores `refresh()`, so this cannot test a timeout of inactivity.
 */
export function fakeClock(t) {
  const clearReal = clearTimeout
  mock.timers.enable({ apis: ['Date', 'setTimeout'], now: Date.now() })
  const clearFake = clearTimeout
  // A pool must still be able to clear the idle timers that it set before.
  globalThis.clearTimeout = (timer) => (clearReal(timer), clearFake(timer))
  const creeping = setInterval(() => mock.timers.tick(1), 1)
  t.teardown(() => (clearInterval(creeping), mock.timers.reset()))
  return {
    async advance(ms) {
      for (const end = Date.now() + ms; Date.now() < end; await nextTurn())
        mock.timers.tick(Math.min(STEP_MS, end - Date.now()))
    },
  }
}
