import { follow } from './http.js'
import { waitFor } from './wait.js'

/** Watches a path as NDJSON until the test ends. `shows(rows)` waits for that to be the result. */
export async function watch(t, server, path, headers) {
  const seen = follow(await server.open(path, headers))
  t.teardown(seen.leave)
  const lines = () => seen.text.split('\n').slice(0, -1)
  const results = () => lines().map((line) => /"rows":(.*)}$/.exec(line)[1])
  const shows = async (rows) => {
    await waitFor(() => results().at(-1) === `[${rows}]` || seen.closed).catch(() => {})
    t.equal(results().at(-1) ?? seen.text, `[${rows}]`)
  }
  return Object.assign(seen, { lines, results, shows })
}
