import { rowEvents, SSE } from './events.js'
import { follow } from './http.js'
import { waitFor } from './wait.js'

/** Follows `/live/PATH` until the test ends, and returns when it has caught up. `rows(count)` waits for that many. */
export async function subscribe(t, server, path, headers = {}) {
  const seen = follow(await server.open(`/live/${path}`, { ...SSE, ...headers }))
  t.teardown(seen.leave)
  await waitFor(() => seen.text.includes('event: ready') || seen.closed)
  if (seen.closed) throw new Error(`/live/${path} ended: ${seen.text}`)
  const rows = () => rowEvents(seen.text).map(({ data }) => JSON.parse(data))
  return Object.assign(seen, {
    rows: (count, ms) => waitFor(() => rows().length >= count && rows(), ms),
  })
}

/** Polls once, and gives the rows and the last position, or else the error. */
export async function poll(server, table, position) {
  const response = await server.get(
    `/live/${table}?_poll=true`,
    position && { 'last-event-id': position },
  )
  if (response.status !== 200) return response.json
  const lines = response.lines.map((line) => JSON.parse(line))
  return {
    rows: lines.flatMap(({ row }) => row ?? []),
    position: JSON.stringify(lines.at(-1).position),
  }
}
