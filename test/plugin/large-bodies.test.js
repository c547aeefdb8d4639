import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { CODINGS } from '../support/codings.js'
import { curl } from '../support/process.js'
import { seeded } from '../support/seeded.js'
import { startApp } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const HUGE = 'x'.repeat(40_000_000)
const outcomes = []

/** Words that recur, within a stream and across streams, in items from a few bytes to several slices. */
function itemsOf(seed) {
  const { below } = seeded(seed)
  const word = () =>
    below(2)
      ? 'the information about '
      : createHash('md5')
          .update(`${below(50)}`)
          .digest('hex')
  return Array.from({ length: 20 }, (_, n) =>
    Array.from({ length: n === 10 ? 25_000 : below(200) }, word).join(''),
  )
}

const { get, open, origin } = await startApp(
  (app) => {
    app.get('/huge', { stream: true }, () => [HUGE])
    app.get('/seeded/:seed', async function* ({ params }) {
      for (const item of itemsOf(Number(params.seed))) yield await sleep(1, item)
    })
  },
  { stallMs: 1000, onStreamEnd: ({ outcome }) => outcomes.push(outcome) },
)

t.test(
  'a reader who is slow with one huge item has not stalled, and one who stops has',
  async (t) => {
    let bytes = 0
    let pauses = 0
    for await (const piece of await open('/huge', { accept: 'application/json' })) {
      bytes += piece.length
      if (bytes < (pauses + 1) * 2_000_000) continue
      pauses++
      await sleep(80)
    }
    t.equal(bytes, HUGE.length + 4)
    t.equal(await waitFor(() => outcomes[0]), 'complete')
    const stopped = await open('/huge')
    t.equal(await waitFor(() => outcomes[1]), 'READER_STALLED')
    stopped.destroy()
  },
)

for (const [coding, { unpack }] of Object.entries(CODINGS)) {
  t.test(`many streams that share compressors each get their own bytes (${coding})`, async (t) => {
    await Promise.all(
      Array.from({ length: 12 }, async (_, seed) => {
        const { bytes } = await get(`/seeded/${seed}`, { 'accept-encoding': coding })
        t.ok(unpack(bytes).toString() === JSON.stringify(itemsOf(seed)), `stream ${seed}`)
      }),
    )
    const { code, stdout } = await curl(
      '--compressed',
      '-H',
      `accept-encoding: ${coding}`,
      `${origin}/seeded/1`,
    )
    t.ok(code === 0 && stdout === JSON.stringify(itemsOf(1)), 'curl reads it too')
  })
}
