import { once } from 'node:events'
import net from 'node:net'
import { atEnd } from '../support/database.js'

/**
 * A proxy to a local database that shows `onStatement` each statement before PostgreSQL gets it, as
 * `{ sql, isPrepared, previous }`. `previous` is the SQL before it on the same connection. The
 * statement waits for what `onStatement` returns, and if that fails, the connection is cut.
 */
export async function startStatementProxy({ url }, onStatement) {
  const { port } = new URL(url)
  const server = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ port, host: '127.0.0.1', noDelay: true })
    upstream.on('error', () => client.destroy()).pipe(client)
    client.on('error', () => {}).on('close', () => upstream.end().resume())
    relay(client, upstream, onStatement).catch(() => client.destroy())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  atEnd(() => void server.close())
  return { url: url.replace(`:${port}`, `:${server.address().port}`) }
}

async function relay(client, upstream, onStatement) {
  const sqlByName = new Map()
  let previous = ''
  /** A Parse takes locks, so it waits with its Bind. */
  let parse
  for await (const message of messagesOf(client)) {
    const type = String.fromCharCode(message[0])
    const [first, second] = message.toString('utf8', 5).split('\0', 2)
    if (type === 'B') {
      const sql = sqlByName.get(second)
      await onStatement({ sql, isPrepared: second !== '', previous })
      previous = sql
    }
    if (parse) upstream.write(parse)
    parse = type === 'P' ? message : undefined
    if (parse) sqlByName.set(first, second)
    else upstream.write(message)
  }
}

async function* messagesOf(client) {
  let bytes = Buffer.alloc(0)
  // The first message has no type before its length.
  let lengthAt = 0
  for await (const chunk of client) {
    bytes = Buffer.concat([bytes, chunk])
    while (bytes.length >= lengthAt + 4) {
      const end = lengthAt + bytes.readUInt32BE(lengthAt)
      if (end > bytes.length) break
      yield bytes.subarray(0, end)
      bytes = bytes.subarray(end)
      lengthAt = 1
    }
  }
}
