// Reads a body to its end if it is small, and otherwise hands it on with nothing lost.

import { hash } from 'node:crypto'
import type { Chunk, ReadingFacts } from '../../core/rows/row-source.js'
import { orTimeout } from '../../core/waiting/or-timeout.js'
import type { SerializeOptions } from '../formats/serialize/options.js'
import type { Body } from '../formats/serialize/serialize.js'

const DIGEST_LENGTH = 22

/** A small result, read to its end. */
export interface Whole {
  facts: ReadingFacts
  chunk: Chunk
  /** Equal for equal bytes and an equal count, on any instance. */
  digest: string
  /** When its query began, by `performance.now()`. */
  startedAt: number
}

/** A body that is too large or too slow to wait for, or that has failed on its way. */
export interface Unfinished {
  facts: ReadingFacts
  /** All of it, for one reader. */
  body: Body
}

export interface Limits {
  maxBytes: number
  /** How long after the first chunk to wait for the last. */
  waitMs: number
  /** Whether to go on if the source expects many rows. */
  insists: boolean
}

export type Read = (options: Pick<SerializeOptions, 'signal' | 'onOpen' | 'maxRows'>) => Body

export async function gather(
  read: Read,
  signal: AbortSignal,
  { maxBytes, waitMs, insists }: Limits,
): Promise<Whole | Unfinished> {
  const startedAt = performance.now()
  let facts!: ReadingFacts
  const body = read({
    signal,
    onOpen({ columns, key, limit, paging, total, expectsMany }) {
      facts = { columns, key, limit, paging, total, expectsMany }
    },
  })
  let chunk = (await body.next()).value as Chunk
  const chunks: Chunk[] = []
  const deadline = performance.now() + waitMs
  let size = chunk.bytes.length
  let pulled: Promise<IteratorResult<Chunk, void>> | undefined
  while (!chunk.last && size <= maxBytes && (insists || !facts.expectsMany)) {
    // A chunk is valid only until the next is pulled.
    chunk = { ...chunk, bytes: Buffer.from(chunk.bytes) }
    pulled = body.next()
    // A failure is for the body's reader, who is to get the rows before it first.
    const next = await orTimeout(pulled, deadline - performance.now()).catch(() => undefined)
    if (!next) break
    pulled = undefined
    chunks.push(chunk)
    chunk = next.value as Chunk
    size += chunk.bytes.length
  }
  chunks.push(chunk)

  if (!chunk.last || size > maxBytes) {
    // Nobody may come to read it.
    const close = (): void => void body.return().catch(() => {})
    if (signal.aborted) close()
    else signal.addEventListener('abort', close)
    return { facts, body: continued(chunks, pulled, body) }
  }
  await body.return()
  const whole = joined(chunks)
  const ofBytes = hash('sha256', whole.bytes, 'base64url').slice(0, DIGEST_LENGTH)
  const digest = facts.total ? `${ofBytes}-${facts.total.rows}` : ofBytes
  return { facts, chunk: whole, digest, startedAt }
}

function joined(chunks: readonly Chunk[]): Chunk {
  if (chunks.length === 1) return chunks[0]
  const rows = chunks.reduce((sum, chunk) => sum + chunk.rows, 0)
  return { bytes: Buffer.concat(chunks.map(({ bytes }) => bytes)), rows, last: true }
}

async function* continued(
  chunks: Chunk[],
  pulled: Promise<IteratorResult<Chunk, void>> | undefined,
  body: Body,
): Body {
  try {
    while (chunks.length > 0) yield chunks.shift() as Chunk
    if (pulled) yield (await pulled).value as Chunk
    yield* body
  } finally {
    await body.return()
  }
}
