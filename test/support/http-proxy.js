import { once } from 'node:events'
import http from 'node:http'
import { atEnd } from './database.js'
import { drain, open } from './http.js'

/** The ways in which a body that is cut short can end. Only the first tells `fetch` of the cut. */
export const ENDINGS = ['aborted', 'closed', 'clean']

/**
 * An HTTP proxy to a local origin. For each whole, uncompressed answer, `plan(body, headers)` may
 * give other `bytes` to send, and one of the `ENDINGS`.
 */
export async function startHttpProxy(origin, plan) {
  const proxy = { faults: 0 }
  const server = http.createServer(async (request, response) => {
    const asked = { ...request.headers, 'accept-encoding': 'identity' }
    const answer = await drain(
      await open(origin + request.url, { method: request.method, headers: asked }),
    )
    const { headers, status, complete } = answer
    for (const name of ['connection', 'content-length', 'transfer-encoding']) delete headers[name]
    const fault = status === 200 ? plan(answer.bytes, headers) : undefined
    if (fault) proxy.faults++
    const { bytes = answer.bytes, ending = complete ? 'clean' : 'aborted' } = fault ?? {}
    response.writeHead(status, {
      ...headers,
      connection: ending === 'closed' ? 'close' : 'keep-alive',
    })
    response.flushHeaders()
    if (ending === 'clean') response.end(bytes)
    else response.write(bytes, () => request.socket.end())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  atEnd(() => (server.closeAllConnections(), server.close()))
  return Object.assign(proxy, { origin: `http://127.0.0.1:${server.address().port}` })
}

/** The bytes up to the end of a line. */
export function firstLines(bytes, count) {
  let end = 0
  for (let line = 0; line < count; line++) end = bytes.indexOf('\n', end) + 1 || bytes.length
  return bytes.subarray(0, end)
}

/** A proxy that ends its first answer cleanly after some lines, and passes the others. */
export function cuttingOnce(origin, lines) {
  const cuts = [lines]
  return startHttpProxy(origin, (body) => cuts.pop() && { bytes: firstLines(body, lines) })
}
