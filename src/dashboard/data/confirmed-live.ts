// A live stream says nothing while there is no news, and nothing while its table is locked or its
// connection is dead. Only a new subscription, which says when it has caught up, tells these apart.
// So a quiet stream is replaced by one from the same position, which loses no row. One that
// comes twice replaces itself.

import { eachItem } from '../../../core/rows/each-item.js'
import type { LiveOptions, WatchStatus } from '../../client/index.js'
import { readLive } from '../../client/live.js'
import { childOf } from '../../client/retry.js'
import type { Row } from '../model/source.js'
import { clientOptions } from './api.js'
import { parseRows } from './parse-rows.js'

export type Endless = Required<Pick<LiveOptions, 'signal' | 'retry' | 'onStatus'>>

const QUIET_MS = 5000
/** How long a new subscription may take to catch up before the rows count as behind. */
const GRACE_MS = 3000

export async function* confirmedLive(url: URL, options: Endless): AsyncGenerator<Row> {
  let position: string | undefined
  const onPosition = (reached: string): void => {
    position = reached
  }
  for (;;) {
    const subscription = childOf(options.signal)
    let timer: ReturnType<typeof setTimeout> | undefined
    const fallBehind = (): void => options.onStatus({ behind: true })
    if (position !== undefined) timer = setTimeout(fallBehind, GRACE_MS)
    const onStatus = (status: WatchStatus): void => {
      clearTimeout(timer)
      if (!status.behind) timer = setTimeout(() => subscription.abort(), QUIET_MS)
      options.onStatus(status)
    }
    try {
      const { signal } = subscription
      const own = { ...options, signal, position, onPosition, onStatus }
      yield* eachItem(readLive<Row>(clientOptions, url, own, parseRows), signal)
    } catch (error) {
      if (options.signal.aborted || !subscription.signal.aborted) throw error
    } finally {
      clearTimeout(timer)
      subscription.abort()
    }
  }
}
