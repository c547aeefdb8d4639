// The varied request: the first 20 bookings of an account, found by an index on `account`.
import { ACCOUNTS } from './data.js'

const LIMIT = 20
/** Shares no factor with ACCOUNTS, so every account comes once before any comes again. */
const STRIDE = 7919
let asked = 0

/** An account that was not asked for lately, and the ids that its answer must have. */
export function nextAccount() {
  const account = 1 + ((asked++ * STRIDE) % ACCOUNTS)
  return { account, ids: Array.from({ length: LIMIT }, (_, n) => account + n * ACCOUNTS) }
}

/** The same for Rowstream and PostgREST. */
export const searchFor = (account) => `?account=eq.${account}&order=id&limit=${LIMIT}`
