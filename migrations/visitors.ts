import type { Generated, Kysely } from 'kysely'

export interface Visits {
  page_views: {
    id: Generated<string>
    at: Generated<Date>
    path: string
    country: string
    load_ms: number
  }
}

const INTERVAL_MS = 500
const KEPT_ROWS = 2000
const PATHS = ['/', '/', '/products', '/products', '/cart', '/checkout', '/search']
const COUNTRIES = ['US', 'US', 'DE', 'FR', 'JP', 'BR', 'GB']

const pick = (choices: string[]): string => choices[Math.floor(Math.random() * choices.length)]

/** A slow wave with a rare spike, so that the live chart has something to show. */
function madeUpLoadMs(): number {
  const wave = 180 + 60 * Math.sin(Date.now() / 15_000)
  const spike = 300 * Math.random() ** 6
  return Math.round(wave + spike)
}

/**
 * Keeps adding made-up page views to the demo and dropping the oldest. Gives the function that
 * stops it.
 */
export function simulateVisitors(db: Kysely<Visits>): () => Promise<void> {
  const visit = async (): Promise<void> => {
    const { id } = await db
      .insertInto('page_views')
      .values({ path: pick(PATHS), country: pick(COUNTRIES), load_ms: madeUpLoadMs() })
      .returning('id')
      .executeTakeFirstOrThrow()
    await db
      .deleteFrom('page_views')
      .where('id', '<=', String(Number(id) - KEPT_ROWS))
      .execute()
  }
  let running: Promise<unknown> | undefined
  // A visit that fails is only a made-up row less.
  const timer = setInterval(() => {
    running ??= visit()
      .catch(() => {})
      .finally(() => {
        running = undefined
      })
  }, INTERVAL_MS)
  return async () => {
    clearInterval(timer)
    await running
  }
}
