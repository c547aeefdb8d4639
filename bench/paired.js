export const percentile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1]
const median = (values) => percentile(values, 0.5)

/** Runs each trial once a round, after a round to warm up, so that a machine's slow spell hits all of them alike. */
export async function paired(rounds, trials) {
  const names = Object.keys(trials)
  const results = Object.fromEntries(names.map((name) => [name, []]))
  for (let round = 0; round <= rounds; round++) {
    for (const name of round % 2 ? names : names.toReversed()) {
      const result = await trials[name]()
      if (round > 0) results[name].push(result)
    }
  }
  return {
    median: (name) => median(results[name]),
    /** The median of the rounds' own ratios. */
    ratio: (a, b) => median(results[a].map((value, round) => value / results[b][round])),
  }
}

export async function timed(work) {
  const started = performance.now()
  await work()
  return (performance.now() - started) / 1000
}
