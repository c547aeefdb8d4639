// A link with a long round trip, on loopback.
//   node bench/relay.js PORT_OF_POSTGRESQL ROUND_TRIP_MS
// Its origin answers every request with `{ port, roundTrips }`, where `port` is the link's near end.
//
// Each piece of bytes is held for half the round trip, and any amount may be on its way. A sender
// is only held back while its receiver is far behind.
//
// `roundTrips` counts those that were made one after another, on whichever connections. A question
// is one deeper than the deepest answer that had arrived when it was sent. So questions that were
// sent without waiting for each other count once.
import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'

const [farPort, roundTripMs] = process.argv.slice(2).map(Number)
const MOST_UNREAD_BYTES = 16 * 2 ** 20
let roundTrips = 0

/** One direction of a connection. `arrive(depth)` is called as each piece is handed over. */
function carry(from, to, { opensAt = 0, depthNow, arrive }) {
  const onTheWay = []
  const waitForNext = () => setTimeout(deliver, Math.ceil(onTheWay[0].due - performance.now()))

  function send(bytes) {
    const due = Math.max(opensAt, performance.now()) + roundTripMs / 2
    onTheWay.push({ bytes, due, depth: depthNow() })
    if (onTheWay.length === 1) waitForNext()
  }

  function deliver() {
    const now = performance.now()
    to.cork()
    while (onTheWay[0]?.due <= now) {
      const { bytes, depth } = onTheWay.shift()
      if (bytes === undefined) {
        to.destroySoon()
      } else {
        arrive(depth)
        to.write(bytes)
      }
    }
    to.uncork()
    if (to.writableLength > MOST_UNREAD_BYTES) from.pause()
    if (onTheWay.length > 0) waitForNext()
  }

  from.on('data', send)
  from.on('close', () => send(undefined))
  from.on('error', () => {})
  to.on('drain', () => from.resume())
}

function relay(near) {
  const far = net.connect({ host: '127.0.0.1', port: farPort, noDelay: true })
  // TCP's handshake is a round trip too.
  const handshake = roundTrips + 1
  let question = 0
  carry(near, far, {
    opensAt: performance.now() + roundTripMs,
    depthNow: () => Math.max(roundTrips, handshake) + 1,
    arrive: (depth) => (question = depth),
  })
  carry(far, near, {
    depthNow: () => question,
    arrive: (depth) => (roundTrips = Math.max(roundTrips, depth)),
  })
}

const link = net.createServer({ noDelay: true }, relay)
const counter = http.createServer((_request, response) =>
  response.end(JSON.stringify({ port: link.address().port, roundTrips })),
)
for (const server of [link, counter]) await once(server.listen(0, '127.0.0.1'), 'listening')
console.log(`listening on http://127.0.0.1:${counter.address().port}`)
