import { once } from 'node:events'
import net from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { atEnd } from './database.js'

const [PARSE, BIND, READY_FOR_QUERY] = 'PBZ'

/**
 * A TCP proxy to a local URL. For each connection, `plan()` may give `pass(bytes, offset)`, the number of bytes from the
 * server to let through before the connection is cut, or with `stall` left silent; and `piece()`, a size for each write.
 * Its `onSent(bytes)` sees what the client sends.
 */
export async function startProxy(target, plan) {
  const { port } = new URL(target)
  const sockets = new Set()
  const silencers = new Set()
  const proxy = { faults: 0 }
  const server = net.createServer({ noDelay: true }, async (client) => {
    const upstream = net.connect({ port, host: '127.0.0.1', noDelay: true })
    const { pass, stall, piece, onSent } = plan() ?? {}
    sockets.add(client)
    upstream.on('error', () => {})
    client
      .on('error', () => {})
      .on('close', () => (sockets.delete(client), upstream.destroy()))
      .pipe(upstream)
    if (onSent) client.on('data', onSent)
    let silent = false
    silencers.add(() => {
      silent = true
      client.unpipe().resume()
    })
    let offset = 0
    try {
      for await (const bytes of upstream) {
        if (silent) return
        const end = Math.min(bytes.length, pass?.(bytes, offset) ?? Infinity)
        for (let at = 0; at < end;) {
          await new Promise((done) =>
            client.write(bytes.subarray(at, (at = Math.min(end, at + (piece?.() ?? end)))), done),
          )
          if (piece) await nextTurn()
        }
        offset += end
        if (end === bytes.length) continue
        proxy.faults++
        if (stall) return client.unpipe().resume()
        break
      }
    } catch {
      // The other end has gone.
    }
    if (!silent) client.end().resume()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  /** The connections that are open stay so, and pass nothing more. New ones work. */
  proxy.silenceAll = () => silencers.forEach((silence) => silence())
  proxy.cutAll = () => sockets.forEach((socket) => socket.destroy())
  atEnd(() => (proxy.cutAll(), server.close()))
  return Object.assign(proxy, { url: target.replace(`:${port}`, `:${server.address().port}`) })
}

/** A proxy to PostgreSQL. Its `statements` are those that were bound and have been answered, each with its `sql`, `start` and `end`. */
export async function recordStatements({ url }) {
  const statements = []
  const proxy = await startProxy(url, () => {
    const prepared = new Map()
    const running = []
    const onSent = messageReader((type, body) => {
      const [first, second] = body.toString().split('\0', 2)
      if (type === PARSE) prepared.set(first, second)
      if (type === BIND) running.push({ sql: prepared.get(second), start: performance.now() })
    }, 0)
    const pass = messageReader((type) => {
      if (type !== READY_FOR_QUERY) return
      for (const each of running.splice(0)) statements.push({ ...each, end: performance.now() })
    })
    return { onSent, pass }
  })
  return { url: proxy.url, statements }
}

/** Splits bytes into PostgreSQL's messages. `typeBytes` is 0 for a client, whose first message has no type. */
function messageReader(onMessage, typeBytes = 1) {
  let unread = Buffer.alloc(0)
  return (bytes) => {
    unread = Buffer.concat([unread, bytes])
    while (unread.length >= typeBytes + 4) {
      const end = typeBytes + unread.readInt32BE(typeBytes)
      if (unread.length < end) return
      onMessage(unread.toString('latin1', 0, typeBytes), unread.subarray(typeBytes + 4, end))
      unread = unread.subarray(end)
      typeBytes = 1
    }
  }
}
