import pg from 'pg'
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

/**
 * Runs a loop of the client until the test ends. `start(options)` begins it. It gives what has been
 * yielded and reported so far, and the `error` if the loop has thrown.
 */
export function record(t, start) {
  const controller = new AbortController()
  const seen = { values: [], statuses: [], leave: () => controller.abort() }
  const onStatus = (status) => seen.statuses.push(status)
  const loop = async () => {
    for await (const value of start({ signal: controller.signal, onStatus }))
      seen.values.push(value)
  }
  const ended = loop().catch((error) => (seen.error = error))
  t.teardown(() => (seen.leave(), ended))
  return seen
}

/** Locks a table as a migration does, after which `statement` is committed. Gives the way to end it. */
export async function lockTable(t, database, table, statement = '') {
  const client = new pg.Client(database.url)
  await client.connect()
  t.teardown(() => client.end())
  await client.query(`begin; lock table ${table}; ${statement}`)
  return () => client.query('commit')
}
