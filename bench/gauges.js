// Memory and processor time, as Linux counts them in /proc.
import { readdirSync, readFileSync } from 'node:fs'

const TICKS_PER_SECOND = 100
const sum = (values) => values.reduce((total, value) => total + value, 0)

/** `own` is the processor seconds of all its threads, and `ended` those of its ended children. */
function statOf(pid) {
  const [, name, rest] = /\((.*)\) (.*)/s.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  const fields = rest.split(' ').map(Number)
  const [user, system, endedUser, endedSystem] = fields.slice(11, 15)
  return {
    name,
    parent: fields[1],
    own: (user + system) / TICKS_PER_SECOND,
    ended: (endedUser + endedSystem) / TICKS_PER_SECOND,
  }
}

function statIfRunning(pid) {
  try {
    return statOf(pid)
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return undefined
    throw error
  }
}

/** The processor seconds of a process's children, running or ended. */
function secondsOfChildren(pid) {
  for (;;) {
    const { ended } = statOf(pid)
    const running = readdirSync('/proc')
      .filter((name) => /^\d+$/.test(name))
      .map(statIfRunning)
      .filter((stat) => stat?.parent === pid)
    // A child that ended meanwhile may be in neither count.
    if (statOf(pid).ended === ended) return ended + sum(running.map(({ own }) => own))
  }
}

export function gaugesOf(pid) {
  return {
    cpuSeconds: () => statOf(pid).own,
    peakMb() {
      const [, kibibytes] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))
      return (Number(kibibytes) * 1024) / 1e6
    },
  }
}

/** The gauge of the programs that this process has run to their end. */
export const ENDED_CHILDREN = { cpuSeconds: () => statOf(process.pid).ended }

export const together = (gauges) => ({
  cpuSeconds: () => sum(gauges.map((gauge) => gauge.cpuSeconds())),
})

/** The gauge of all of PostgreSQL's processes, with the backends and workers that have ended. */
export async function gaugeOfPostgres(client) {
  const { rows } = await client.query('select pg_backend_pid() as pid')
  const backend = statIfRunning(rows[0].pid)
  if (backend?.name !== 'postgres')
    throw new Error(
      'PostgreSQL must run on this machine and outside a container, or its processor time cannot be read.',
    )
  const postmaster = backend.parent
  return { cpuSeconds: () => statOf(postmaster).own + secondsOfChildren(postmaster) }
}

/**
 * Starts counting. The function that it returns gives the processor seconds since then: of each of
 * `gauges` by its name, and of them all as `processor`.
 */
export function countProcessor(gauges) {
  const read = () => Object.values(gauges).map((gauge) => gauge.cpuSeconds())
  const before = read()
  return () => {
    const used = read().map((seconds, n) => seconds - before[n])
    const byName = Object.keys(gauges).map((name, n) => [name, used[n]])
    return { ...Object.fromEntries(byName), processor: sum(used) }
  }
}
