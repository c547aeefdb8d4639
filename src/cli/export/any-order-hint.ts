import { Transport } from '../../client/transport.js'
import type { Amount } from '../progress.js'
import type { ExportRun } from './export-run.js'
import { partsEndpoint, whyNotInParts } from './part-urls.js'

/** In each unit of progress, how much makes an export large. */
const LARGE: Record<string, number> = { rows: 100_000, kB: 10_000 }
const POLL_MS = 500
const ANSWER_MS = 10_000
const HINT =
  "This table's rows do not lie in the order of its key. If their order does not matter, --any-order is faster."

/** Points to `--any-order` where it would help. A small export asks the server nothing for this. */
export class AnyOrderHint {
  #isLarge = (): boolean => false
  #timer: NodeJS.Timeout | undefined
  #asking: Promise<void> | undefined

  constructor(private readonly run: ExportRun) {}

  follow(unit: string, measure: () => Amount): void {
    if (!couldTakeAnyOrder(this.run)) return
    this.#isLarge = () => measure().done >= LARGE[unit]
    this.#timer = setInterval(() => this.#poll(), POLL_MS).unref()
  }

  /** For an export that has ended well. */
  async finish(): Promise<void> {
    clearInterval(this.#timer)
    this.#poll()
    await this.#asking
  }

  #poll(): void {
    // The export does not depend on the answer.
    if (this.#isLarge()) this.#asking ??= this.#ask().catch(() => {})
  }

  async #ask(): Promise<void> {
    const { url, client, request, note } = this.run
    const transport = new Transport(client, partsEndpoint(url), {
      headers: request.headers,
      query: { n: 1 },
      signal: AbortSignal.timeout(ANSWER_MS),
    })
    const { response, close } = await transport.open(() => {})
    close()
    if (response.headers.has('rowstream-scattered')) note(HINT)
  }
}

function couldTakeAnyOrder({ url, anyOrder, request }: ExportRun): boolean {
  if (anyOrder || whyNotInParts(url, new Headers(request.headers))) return false
  return !['order', 'limit', 'offset', '_after'].some((name) => url.searchParams.has(name))
}
