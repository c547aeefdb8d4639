import { viewOf } from '../../../core/bytes/cell-writer.js'

const FIRST_CAPACITY = 64
/** A buffer that is larger has held a huge value. It grows by no more than this, and is not kept. */
const MAX_KEPT_BYTES = 8 * 1024 * 1024
/** Writers may spoil this many bytes past those that they asked for. */
const SLACK_BYTES = 16

/** A buffer that grows and is used again. Its three views change whenever it grows. */
export class Bytes {
  size = 0
  bytes!: Buffer
  view!: DataView
  words!: Int32Array

  constructor() {
    this.#allocate(FIRST_CAPACITY)
  }

  get capacity(): number {
    return this.bytes.length
  }

  /** What has been written. */
  get written(): Buffer {
    return this.bytes.subarray(0, this.size)
  }

  /** Makes room for `count` more bytes. */
  reserve(count: number): void {
    const needed = this.size + count + SLACK_BYTES
    if (needed <= this.bytes.length) return
    const old = this.bytes
    this.#allocate(needed + Math.min(needed >>> 1, MAX_KEPT_BYTES))
    old.copy(this.bytes, 0, 0, this.size)
  }

  /** Adds `count` bytes, for the caller to fill, and gives where they start. */
  extend(count: number): number {
    this.reserve(count)
    const start = this.size
    this.size = start + count
    return start
  }

  append(bytes: Uint8Array): void {
    const at = this.extend(bytes.length)
    this.bytes.set(bytes, at)
  }

  appendZeros(count: number): void {
    const at = this.extend(count)
    this.bytes.fill(0, at, at + count)
  }

  /** In PostgreSQL's byte order. */
  appendInt32BE(value: number): void {
    const at = this.extend(4)
    this.view.setInt32(at, value)
  }

  clear(): void {
    this.size = 0
    if (this.bytes.length > MAX_KEPT_BYTES) this.#allocate(FIRST_CAPACITY)
  }

  #allocate(capacity: number): void {
    const words = Math.ceil(capacity / 4)
    this.bytes = Buffer.allocUnsafeSlow(4 * words)
    this.view = viewOf(this.bytes)
    this.words = new Int32Array(this.bytes.buffer, 0, words)
  }
}
