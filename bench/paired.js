const ascending = (values) => values.toSorted((a, b) => a - b)

export const percentile = (values, share) => ascending(values)[Math.ceil(share * values.length) - 1]

export function median(values) {
  const sorted = ascending(values)
  const middle = (sorted.length - 1) / 2
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
}

const SLOW_EVERY = 3

/** Marks a trial that takes many seconds. It runs in every third round, and is not warmed up. */
export const slow = (trial) => Object.assign(() => trial(), { isSlow: true })

/**
 * Runs each trial once a round, after a round to warm up, so that a machine's slow spell hits all
 * of them alike. A trial gives a number, or an object of numbers such as `seconds`.
 */
export async function paired(rounds, trials) {
  const names = Object.keys(trials)
  const results = Object.fromEntries(names.map((name) => [name, []]))
  for (let round = 0; round <= rounds; round++) {
    for (const name of round % 2 ? names : names.toReversed()) {
      if (trials[name].isSlow && round % SLOW_EVERY !== 1) continue
      const result = await trials[name]()
      if (round > 0) results[name].push(result)
    }
  }
  const values = (name, field = 'seconds') =>
    results[name].map((result) => (typeof result === 'number' ? result : result[field]))
  return {
    values,
    median: (name, field) => median(values(name, field)),
    /** The median of the rounds' own ratios, or for a slow trial the ratio of the medians. */
    ratio(a, b, field) {
      const [above, below] = [values(a, field), values(b, field)]
      if (above.length !== below.length) return median(above) / median(below)
      return median(above.map((value, round) => value / below[round]))
    },
  }
}

export async function timed(work) {
  const started = performance.now()
  await work()
  return (performance.now() - started) / 1000
}
