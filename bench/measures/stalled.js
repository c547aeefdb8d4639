import { setTimeout as sleep } from 'node:timers/promises'
import { node24 } from '../../test/support/node-24.js'
import { figure, notMeasured } from '../figures.js'
import { withOwnDatabase } from '../own-database.js'
import { withServer } from '../processes.js'
import { open } from '../requests.js'

const READERS = 1000
const ARRIVING_AT_ONCE = 50
/** Far more than a socket holds, even when compressed. */
const TABLE = [
  'create table notes as select n as id, md5(n::text) as token, md5((-n)::text) as body from generate_series(1, 1000000) n',
  'alter table notes add primary key (id)',
  'vacuum freeze analyze notes',
]
/** Below this share of a core, every socket is full. */
const IDLE_SHARE = 0.03
const GOAL = { most: 512 }

const labelOf = (coding) => `${READERS.toLocaleString('en')} stalled readers, ${coding}: peak RSS`

/** As many readers as are admitted by default, none of whom reads. */
export async function* stalled(context, codings = ['identity', 'gzip', 'br', 'zstd']) {
  yield* await withOwnDatabase(context, 'bench_stalled', TABLE, async (db) => {
    const figures = []
    // Without a limit on stalling, the first readers are still there when the last have stalled.
    const flags = ['--stall-ms', '0']
    for (const coding of codings) {
      const node = coding === 'zstd' ? node24() : process.execPath
      const measured = node && (await withServer(db, flags, (one) => measure(one, coding), node))
      figures.push(measured ?? notMeasured(labelOf(coding), ' MB', GOAL))
    }
    return figures
  })
}

async function measure({ origin, peakMb, cpuSeconds }, coding) {
  const readers = []
  // Only a few at a time get zstd.
  const accepted = coding === 'zstd' ? ['zstd', 'gzip'] : [coding]
  try {
    while (readers.length < READERS) {
      const arriving = Array.from({ length: ARRIVING_AT_ONCE }, () =>
        open(`${origin}/tables/notes`, { 'accept-encoding': accepted.join() }),
      )
      readers.push(...(await Promise.all(arriving)))
    }
    await untilIdle(cpuSeconds)
    const held = readers.filter(
      ({ headers, destroyed, complete }) =>
        accepted.includes(headers['content-encoding'] ?? 'identity') && !destroyed && !complete,
    )
    if (held.length < READERS)
      throw new Error(`Only ${held.length} readers were stalled with ${coding}.`)
    return figure(labelOf(coding), peakMb(), ' MB', GOAL)
  } finally {
    for (const reader of readers) reader.destroy()
  }
}

async function untilIdle(cpuSeconds) {
  for (;;) {
    const before = cpuSeconds()
    await sleep(2000)
    if (cpuSeconds() - before < 2 * IDLE_SHARE) return
  }
}
