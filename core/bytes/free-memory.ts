import { MessageChannel } from 'node:worker_threads'

const { port1: nowhere } = new MessageChannel()
nowhere.close()

/**
 * Frees memory that nobody will read again. zlib and TLS take new memory for all their output, and
 * the garbage collector would let some 40 MB of that pile up. What is transferred to a closed port
 * is freed at once.
 */
export function freeMemory(buffers: ArrayBufferLike[]): void {
  nowhere.postMessage(undefined, buffers as ArrayBuffer[])
}
