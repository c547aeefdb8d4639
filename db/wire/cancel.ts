import type net from 'node:net'
import pg from 'pg'

const CANCEL_TIMEOUT_MS = 2000

/** What `pg` has and its type declarations omit. */
interface Backend {
  processID: number
  secretKey: number
  sslNegotiation?: string
}
interface CancelConnection extends pg.Connection {
  connect(portOrPath: number | string, host?: string): void
  requestSsl(): void
  cancel(processId: number, secretKey: number): void
}

/**
 * Asks PostgreSQL to cancel whatever `client` is running, over a connection of its own that needs
 * no place in the pool. Resolves once the server has closed that connection, or has failed to in
 * time. `stream` is the pool's own way to make a socket, if it has one.
 */
export function sendCancel(client: pg.Client, stream: pg.ClientConfig['stream']): Promise<void> {
  const { host, port, ssl, processID, secretKey, sslNegotiation } = client as pg.Client & Backend
  const connection = new pg.Connection({
    ssl,
    sslNegotiation,
    // A socket that was given as it is belongs to `client`.
    stream: typeof stream === 'function' ? stream : undefined,
  } as pg.ConnectionConfig) as CancelConnection
  return new Promise((resolve) => {
    const finish = (): void => {
      clearTimeout(timer)
      connection.stream.destroy()
      resolve()
    }
    const timer = setTimeout(finish, CANCEL_TIMEOUT_MS)
    connection.on('error', finish).on('end', finish)
    connection.on(ssl ? 'sslconnect' : 'connect', () => connection.cancel(processID, secretKey))
    if (ssl && sslNegotiation !== 'direct') connection.on('connect', () => connection.requestSsl())
    if (host.startsWith('/')) {
      connection.connect(`${host}/.s.PGSQL.${port}`)
    } else {
      // A name may stand for several servers, so the address in use is better, unless a certificate
      // or the pool's own kind of socket needs the name.
      const { remoteAddress = host } = client.connection.stream as net.Socket
      connection.connect(port, ssl || stream ? host : remoteAddress)
    }
  })
}
