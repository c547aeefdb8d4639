import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { mkdir, rm } from 'node:fs/promises'
import path from 'node:path'
import { publish } from './to-output.js'

/**
 * The folder `FILE.partial`, in which an export grows until it is whole. Its file `lock` has the id
 * of the process at work.
 */
export class PartialFolder {
  readonly path: string

  constructor(private readonly file: string) {
    this.path = `${file}.partial`
  }

  pathOf(name: string): string {
    return path.join(this.path, name)
  }

  has(name: string): boolean {
    return existsSync(this.pathOf(name))
  }

  async lock(): Promise<void> {
    await mkdir(this.path).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'EEXIST') {
        throw new Error(`Cannot write beside ${this.file} (${error.code}).`)
      }
    })
    const lock = this.pathOf('lock')
    const holder = this.has('lock') ? Number(readFileSync(lock, 'utf8')) : 0
    if (isRunning(holder)) {
      throw new Error(
        `Process ${holder} is exporting to ${this.file}. If it is not, delete ${lock}.`,
      )
    }
    writeFileSync(lock, String(process.pid))
  }

  unlock(): Promise<void> {
    return rm(this.pathOf('lock'), { force: true })
  }

  /** Makes one of its files the export. */
  publish(name: string, gzip: boolean): Promise<void> {
    return publish(this.pathOf(name), this.file, gzip)
  }

  remove(): Promise<void> {
    return rm(this.path, { recursive: true, force: true })
  }

  refusal(problem: string): Error {
    return new Error(`${this.path} ${problem}. Delete it to start over.`)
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
