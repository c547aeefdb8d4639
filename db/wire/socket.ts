// Lets a round trip read a connection's bytes where the kernel put them, in place of `pg`'s parser.
// All sockets share one buffer, so whoever is handed it must copy what it keeps before it returns.
import net from 'node:net'
import type { Duplex } from 'node:stream'
import { SOCKET_BUFFER_BYTES } from '../../core/budgets.js'
import { freeMemory } from '../../core/bytes/free-memory.js'

/** Gets bytes that are valid only during the call. */
type Reader = (bytes: Buffer, length: number) => void

/** Every socket reads into this one buffer, which spares an allocation per read. */
const readBuffer = Buffer.allocUnsafeSlow(SOCKET_BUFFER_BYTES)
/** A read of this much is worth its cost. */
const AMPLE_BYTES = 64 * 1024
/**
 * Every other request waits while a read is encoded, so with more answers than this under way, each
 * reads less.
 */
const MAX_GREEDY = 2
const smallReadBuffer = readBuffer.subarray(0, AMPLE_BYTES)
/**
 * PostgreSQL sends 8 KB at a time, and waking for each costs both sides. So past this length an
 * answer gathers in the kernel between reads. Only Linux is known to have buffers large enough and
 * timers fine enough for that.
 */
const LONG_ANSWER_BYTES = process.platform === 'linux' ? 64 * 1024 : Infinity
const GATHER_MS = 1
/** How many of TLS's records are freed at once. PostgreSQL's have 8 KB. */
const SPENT_RECORDS = 128

interface SocketState {
  read?: Reader
  /** Since `read` was set. */
  bytes: number
}

const states = new WeakMap<Duplex, SocketState>()
let answersUnderWay = 0
const spentRecords: ArrayBufferLike[] = []

/** A socket for `pg` whose bytes `divert` can read in place. */
export function createSocket(): net.Socket {
  const state: SocketState = { bytes: 0 }
  const readOn = (): void => {
    if (!socket.isPaused()) socket.resume()
  }
  const buffer = (): Buffer => (answersUnderWay > MAX_GREEDY ? smallReadBuffer : readBuffer)
  // It gives whether to go on reading at once.
  const callback = (length: number): boolean => {
    state.bytes += length
    if (state.read) state.read(readBuffer, length)
    else socket.emit('data', Buffer.from(readBuffer.subarray(0, length)))
    // Node would read on, up to 32 times, while every other request waits for its turn.
    if (length >= AMPLE_BYTES) {
      setImmediate(readOn)
      return false
    }
    if (state.read && state.bytes > LONG_ANSWER_BYTES) {
      setTimeout(readOn, GATHER_MS)
      return false
    }
    return true
  }
  const socket: net.Socket = new net.Socket({
    onread: { buffer, callback },
  } as net.SocketConstructorOpts)
  states.set(socket, state)
  return socket
}

/**
 * A socket that was upgraded to TLS cannot read into a buffer of ours. Without this, the export of
 * wide rows in the benchmark's `tls` peaks at 165 MB.
 */
function freeRecord({ buffer, length }: Buffer): void {
  const mayBeShared = buffer.byteLength !== length
  if (mayBeShared || length === 0) return
  if (spentRecords.push(buffer) >= SPENT_RECORDS) freeMemory(spentRecords.splice(0))
}

export interface Diversion {
  /** Hands bytes to `pg`, as if they had just arrived. */
  forward(bytes: Buffer): void
  restore(): void
}

/** Sends what arrives on a connection to `read` instead of to `pg`'s parser. */
export function divert(stream: Duplex, read: Reader): Diversion {
  const listeners = stream.listeners('data') as ((bytes: Buffer) => void)[]
  const forward = (bytes: Buffer): void => {
    const copy = Buffer.from(bytes)
    for (const listener of listeners) listener(copy)
  }
  const state = states.get(stream)
  if (state) {
    state.read = read
    state.bytes = 0
    answersUnderWay++
    const restore = (): void => {
      state.read = undefined
      answersUnderWay--
    }
    return { forward, restore }
  }
  // TLS, or a stream of the user's.
  const isTls = 'encrypted' in stream
  const onData = (bytes: Buffer): void => {
    read(bytes, bytes.length)
    if (isTls) freeRecord(bytes)
  }
  stream.on('data', onData)
  for (const listener of listeners) stream.off('data', listener)
  const restore = (): void => {
    for (const listener of listeners) stream.on('data', listener)
    stream.off('data', onData)
  }
  return { forward, restore }
}
