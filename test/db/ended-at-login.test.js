import { once } from 'node:events'
import net from 'node:net'
import t from 'tap'
import { Pool } from '../../dist/db/connection/pool.js'
import { atEnd } from '../support/database.js'

function message(type, body) {
  const head = Buffer.from(`${type}....`)
  head.writeInt32BE(4 + body.length, 1)
  return Buffer.concat([head, Buffer.from(body)])
}

t.test('a backend that is ended in the packet of its login does not end the process', async (t) => {
  const answer = Buffer.concat([
    message('R', '\0\0\0\0'),
    message('Z', 'I'),
    message('E', 'SFATAL\0C57P01\0Mterminating connection due to administrator command\0\0'),
  ])
  const server = net.createServer((socket) =>
    socket.on('error', () => {}).once('data', () => socket.end(answer)),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const pool = new Pool({ host: '127.0.0.1', port: server.address().port, user: 'anyone' })
  atEnd(() => pool.end().then(() => server.close()))
  await t.rejects(pool.lease('quick'), { code: 'DATABASE_UNAVAILABLE' })
})
