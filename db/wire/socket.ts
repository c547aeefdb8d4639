import net from 'node:net'
import type { Duplex } from 'node:stream'

/** Gets bytes that are valid only during the call. */
type Reader = (bytes: Buffer, length: number) => void

/** Every socket reads into this one buffer, which spares an allocation per read. */
const readBuffer = Buffer.allocUnsafeSlow(64 * 1024)
const readers = new WeakMap<Duplex, { current?: Reader }>()

/** A socket for `pg` whose bytes `divert` can read in place. */
export function createSocket(): net.Socket {
  const reader: { current?: Reader } = {}
  const callback = (length: number): boolean => {
    if (reader.current) reader.current(readBuffer, length)
    else socket.emit('data', Buffer.from(readBuffer.subarray(0, length)))
    // Node would read on, up to 32 times, while every other request waits for its turn.
    if (length === readBuffer.length) setImmediate(() => socket.isPaused() || socket.resume())
    return length < readBuffer.length
  }
  const socket: net.Socket = new net.Socket({ onread: { buffer: readBuffer, callback } } as net.SocketConstructorOpts)
  readers.set(socket, reader)
  return socket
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
  const reader = readers.get(stream)
  if (reader) {
    reader.current = read
    return { forward, restore: () => (reader.current = undefined) }
  }
  // TLS, or a stream of the user's.
  const onData = (bytes: Buffer): void => read(bytes, bytes.length)
  stream.on('data', onData)
  for (const listener of listeners) stream.off('data', listener)
  return {
    forward,
    restore() {
      for (const listener of listeners) stream.on('data', listener)
      stream.off('data', onData)
    },
  }
}
