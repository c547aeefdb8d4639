import { once } from 'node:events'
import net from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { atEnd } from './database.js'

/**
 * A TCP proxy to a local URL. For each connection, `plan()` may give `pass(bytes, offset)`, the number of bytes from the
 * server to let through before the connection is cut, or with `stall` left silent; and `piece()`, a size for each write.
 */
export async function startProxy(target, plan) {
  const { port } = new URL(target)
  const sockets = new Set()
  const silencers = new Set()
  const proxy = { faults: 0 }
  const server = net.createServer({ noDelay: true }, async (client) => {
    const upstream = net.connect({ port, host: '127.0.0.1', noDelay: true })
    const { pass, stall, piece } = plan() ?? {}
    sockets.add(client)
    upstream.on('error', () => {})
    client
      .on('error', () => {})
      .on('close', () => (sockets.delete(client), upstream.destroy()))
      .pipe(upstream)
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
