import { createReadStream, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import type { Bookmark } from '../../client/resume.js'
import type { FileFormat } from '../../formats/format.js'
import { type Framing, opening } from './download.js'
import type { ExportRun } from './export-run.js'
import { PartialFolder } from './partial-folder.js'
import { readerDigest } from './reader-digest.js'

const VERSION = 1
/** Headers that change which rows come, or how they are written. */
const TELLING_HEADER = /^(?:accept-profile:|content-profile:|range:|prefer:.*timezone)/i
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
  /** The telling headers that were sent. A folder without it fits any. */
  sent?: string
  /** A digest of the token's claims. A folder without it fits any. */
  reader?: string
  header?: string
  /** The id of the snapshot that the export made. The parts' URLs have it too. */
  snapshot?: string
  parts: Part[]
}

/**
 * An export of rows that is not yet whole: `state.json`, and a file of rows for each part. The
 * first part's file also holds what comes before the first row.
 */
export class PartialExport implements Framing {
  header: string | undefined
  snapshot: string | undefined
  parts: Part[] = []
  readonly folder: PartialFolder
  readonly #reader: string

  constructor(
    private readonly run: ExportRun,
    readonly format: FileFormat,
  ) {
    this.folder = new PartialFolder(run.file)
    this.#reader = readerDigest(new Headers(run.request.headers))
  }

  /** Those that are safely on disk, and need not be read again. */
  get rows(): number {
    return keptRows(this.parts, this.run.anyOrder)
  }

  /** Takes the folder over, with whatever an earlier run of the same export left in it. */
  async open(): Promise<void> {
    await this.folder.lock()
    let state: State | undefined
    try {
      state = this.#read()
    } catch (error) {
      await this.folder.unlock()
      throw error
    }
    if (!state) return
    this.header = state.header
    this.snapshot = state.snapshot
    this.parts = state.parts
  }

  fileOf(part: Part): string {
    return this.folder.pathOf(`${this.parts.indexOf(part)}.rows`)
  }

  save(): void {
    const state: State = {
      version: VERSION,
      url: this.run.url.href,
      format: this.format.name,
      sent: this.#sent(),
      reader: this.#reader,
      header: this.header,
      snapshot: this.snapshot,
      parts: this.parts,
    }
    writeFileSync(this.folder.pathOf('state.new'), JSON.stringify(state))
    renameSync(this.folder.pathOf('state.new'), this.folder.pathOf('state.json'))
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
    await this.folder.publish('0.rows', this.run.gzip)
    await this.folder.remove()
  }

  #sent(): string {
    return [...new Headers(this.run.request.headers)]
      .map(([name, value]) => `${name}: ${value}`)
      .filter((header) => TELLING_HEADER.test(header))
      .join(', ')
  }

  #read(): State | undefined {
    if (!this.folder.has('state.json')) return undefined
    const file = this.folder.pathOf('state.json')
    const refuse = (problem: string): Error => this.folder.refusal(problem)
    let state: State
    try {
      state = JSON.parse(readFileSync(file, 'utf8')) as State
    } catch {
      throw refuse('is damaged')
    }
    if (state?.version !== VERSION) throw refuse('is from a newer Rowstream')
    const { url, anyOrder, makesSnapshot } = this.run
    const { sent = this.#sent(), reader = this.#reader } = state
    const isOfSameRows =
      state.url === url.href && state.format === this.format.name && sent === this.#sent()
    if (isOfSameRows && makesSnapshot === (state.snapshot !== undefined)) {
      if (reader === this.#reader) return state
      // It is not refused, since some issuers put a claim of their own in each token.
      this.run.note(`Starting over: ${this.folder.path} was read with another token's claims.`)
      return undefined
    }
    if (keptRows(state.parts, isOfSameRows && anyOrder) === 0) return undefined
    if (!isOfSameRows) {
      const headers = sent === this.#sent() ? '' : ` with ${sent || 'other headers'}`
      throw refuse(`holds part of another export, of ${state.url} as ${state.format}${headers}`)
    }
    const options = anyOrder ? '--snapshot or --parallel' : '--snapshot'
    throw refuse(`holds part of an export ${makesSnapshot ? 'without' : 'with'} ${options}`)
  }
}

/** A part in any order that was cut starts over. */
function keptRows(parts: readonly Part[], anyOrder: boolean): number {
  return parts.reduce((sum, { rows, done }) => (done || !anyOrder ? sum + rows : sum), 0)
}
