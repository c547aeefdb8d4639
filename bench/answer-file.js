// A timed answer is written to memory and checked after the clock stops. The file's pages are
// allocated beforehand and never given back, so a write costs one copy and no more.
import { randomUUID } from 'node:crypto'
import fs from 'node:fs'
import { tmpdir } from 'node:os'

const SHARED_MEMORY = '/dev/shm'
const PIECE_BYTES = 2 ** 20

function folderWithRoom(bytes) {
  if (!fs.existsSync(SHARED_MEMORY)) return tmpdir()
  const { bavail, bsize } = fs.statfsSync(SHARED_MEMORY)
  return bavail * bsize > 2 * bytes ? SHARED_MEMORY : tmpdir()
}

export class AnswerFile {
  #fd

  constructor(bytes) {
    const path = `${folderWithRoom(bytes)}/rowstream-bench-${randomUUID()}`
    this.#fd = fs.openSync(path, 'wx+')
    // Without a name, it goes when this process does.
    fs.unlinkSync(path)
    const zeros = Buffer.alloc(PIECE_BYTES)
    for (let size = 0; size < bytes;) size += fs.writeSync(this.#fd, zeros)
  }

  /** A descriptor at the file's start, to be a program's standard output. */
  rewind() {
    const old = this.#fd
    this.#fd = fs.openSync(`/proc/self/fd/${old}`, 'r+')
    fs.closeSync(old)
    return this.#fd
  }

  /** How much was written since `rewind()`. What an earlier answer left beyond that is never read. */
  get length() {
    return Number(/^pos:\s*(\d+)/.exec(fs.readFileSync(`/proc/self/fdinfo/${this.#fd}`, 'utf8'))[1])
  }

  /** The answer, as a stream. */
  read() {
    if (this.length === 0) throw new Error('The answer is empty.')
    const range = { end: this.length - 1, highWaterMark: PIECE_BYTES }
    return fs.createReadStream(`/proc/self/fd/${this.#fd}`, range)
  }

  close() {
    fs.closeSync(this.#fd)
  }
}

/** Calls `use` with `count` files of `bytes` each. */
export async function withAnswerFiles(count, bytes, use) {
  const files = Array.from({ length: count }, () => new AnswerFile(bytes))
  try {
    return await use(files)
  } finally {
    for (const file of files) file.close()
  }
}

/** Room for the longest answer of any measure. */
const USUAL_BYTES = 520e6
const usual = []

/** The files that are kept for the whole run. The floor needs two at once, and all else one. */
export const answerFile = (n = 0) => (usual[n] ??= new AnswerFile(USUAL_BYTES))
