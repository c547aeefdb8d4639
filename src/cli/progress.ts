const REDRAW_MS = 200
const BAR_WIDTH = 20
const DEFAULT_COLUMNS = 80
const CLEAR_LINE = '\r\x1b[K'

export interface Amount {
  done: number
  total?: number
}

const grouped = (value: number): string => Math.round(value).toLocaleString('en')
export const byteCount = (count: number): string => `${grouped(count)} bytes`
export const rowCount = (count: number): string =>
  `${grouped(count)} ${count === 1 ? 'row' : 'rows'}`

/**
 * A line on a terminal with a bar, the amount done, the rate and the time left. Elsewhere it shows
 * only notes.
 */
export class ProgressBar {
  readonly #started = performance.now()
  readonly #initial: number
  readonly #timer: NodeJS.Timeout | undefined

  constructor(
    private readonly unit: string,
    private readonly measure: () => Amount,
  ) {
    this.#initial = measure().done
    if (process.stderr.isTTY) this.#timer = setInterval(() => this.#draw(), REDRAW_MS).unref()
  }

  get seconds(): number {
    return (performance.now() - this.#started) / 1000
  }

  note(text: string): void {
    this.#show('')
    console.error(text)
  }

  stop(): void {
    clearInterval(this.#timer)
    this.#show('')
  }

  #draw(): void {
    const { done, total } = this.measure()
    const rate = (done - this.#initial) / this.seconds
    const speed = `${grouped(done)} ${this.unit}  ${grouped(rate)} ${this.unit}/s`
    // The total may be an estimate that has been passed.
    if (!total || done > total || rate <= 0) return this.#show(speed)
    const bar = '#'.repeat(Math.floor((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, '-')
    const percent = Math.floor((100 * done) / total)
    const left = Math.ceil((total - done) / rate)
    const clock = `${Math.floor(left / 60)}:${String(left % 60).padStart(2, '0')}`
    this.#show(`[${bar}] ${percent}%  ${speed}  ${clock} left`)
  }

  #show(line: string): void {
    if (!this.#timer) return
    const columns = process.stderr.columns || DEFAULT_COLUMNS
    process.stderr.write(CLEAR_LINE + line.slice(0, columns - 1))
  }
}
