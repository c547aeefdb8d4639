import { createReadStream, existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { mkdir, open, rename, rm } from 'node:fs/promises'
import path from 'node:path'
import type { Bookmark } from '../../client/resume.js'
import type { FileFormat } from '../../formats/format.js'
import { type Framing, opening } from './download.js'

const VERSION = 1
const COPY_PIECE_BYTES = 1024 * 1024

/** One URL's rows, of which the first `bytes` of its file are known to be on disk. */
export interface Part extends Bookmark {
  url: string
  bytes: number
  done: boolean
}

/** The content of `state.json`. Later releases must still read it. */
interface State {
  version: number
  url: string
  format: string
  header?: string
  parts: Part[]
}

/**
 * The folder `FILE.partial`, in which an export grows until it is whole: `state.json`, a file of
 * rows for each part, and `lock`, with the id of the process at work. The first part's file also
 * holds what comes before the first row.
 */
export class PartialExport implements Framing {
  header: string | undefined
  parts: Part[] = []
  readonly folder: string

  constructor(
    private readonly file: string,
    private readonly url: string,
    readonly format: FileFormat,
  ) {
    this.folder = `${file}.partial`
  }

  /** Takes the folder over, with whatever an earlier run of the same export left in it. */
  async open(): Promise<void> {
    await mkdir(this.folder).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'EEXIST') {
        throw new Error(`Cannot write beside ${this.file} (${error.code}).`)
      }
    })
    const lock = path.join(this.folder, 'lock')
    const holder = existsSync(lock) ? Number(readFileSync(lock, 'utf8')) : 0
    if (isRunning(holder)) {
      throw new Error(
        `Process ${holder} is exporting to ${this.file}. If it is not, delete ${lock}.`,
      )
    }
    const state = this.#read()
    writeFileSync(lock, String(process.pid))
    if (!state) return
    this.header = state.header
    this.parts = state.parts
  }

  fileOf(part: Part): string {
    return path.join(this.folder, `${this.parts.indexOf(part)}.rows`)
  }

  save(): void {
    const state: State = {
      version: VERSION,
      url: this.url,
      format: this.format.name,
      header: this.header,
      parts: this.parts,
    }
    writeFileSync(path.join(this.folder, 'state.new'), JSON.stringify(state))
    renameSync(path.join(this.folder, 'state.new'), path.join(this.folder, 'state.json'))
  }

  /**
   * Appends the other parts to the first and gives that its final name. After a kill, this starts
   * over unharmed.
   */
  async finish(): Promise<void> {
    const [first, ...others] = this.parts
    const handle = await open(this.fileOf(first), 'a')
    try {
      await handle.truncate(first.bytes)
      if (first.bytes === 0) await handle.appendFile(opening(this))
      let rows = first.rows
      for (const part of others.filter(({ rows }) => rows > 0)) {
        if (rows > 0) await handle.appendFile(this.format.separator)
        const pieces = createReadStream(this.fileOf(part), {
          end: part.bytes - 1,
          highWaterMark: COPY_PIECE_BYTES,
        })
        for await (const bytes of pieces) await handle.appendFile(bytes as Buffer)
        rows += part.rows
      }
      await handle.appendFile(this.format.close)
      await handle.datasync()
    } finally {
      await handle.close()
    }
    await rename(this.fileOf(first), this.file)
    await rm(this.folder, { recursive: true })
  }

  /** Lets go of an export that is not whole. Gives whether there is anything to go on from. */
  async leave(): Promise<boolean> {
    const kept = this.parts.some(({ rows }) => rows > 0)
    await rm(kept ? path.join(this.folder, 'lock') : this.folder, { recursive: true, force: true })
    return kept
  }

  #read(): State | undefined {
    const file = path.join(this.folder, 'state.json')
    if (!existsSync(file)) return undefined
    const refuse = (problem: string): Error =>
      new Error(`${this.folder} ${problem}. Delete it to start over.`)
    let state: State
    try {
      state = JSON.parse(readFileSync(file, 'utf8')) as State
    } catch {
      throw refuse('is damaged')
    }
    if (state?.version !== VERSION) throw refuse('is from a newer Rowstream')
    if (state.url === this.url && state.format === this.format.name) return state
    if (state.parts.some(({ rows }) => rows > 0)) {
      throw refuse(`holds part of another export, of ${state.url} as ${state.format}`)
    }
    return undefined
  }
}

function isRunning(pid: number): boolean {
  const isAnother = pid > 0 && pid !== process.pid
  if (!isAnother) return false
  try {
    // Signal 0 does nothing, but throws if there is no such process.
    process.kill(pid, 0)
    // A killed process that nobody has waited for still answers, but has no command line.
    return process.platform !== 'linux' || readFileSync(`/proc/${pid}/cmdline`).length > 0
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}
