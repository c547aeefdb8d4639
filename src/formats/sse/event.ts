/** A server-sent event. `data` goes as it is if it is a string, and as JSON otherwise. */
interface SseEventInit {
  event?: string | undefined
  id?: string | number | undefined
  /** Milliseconds for the client to wait before it reconnects. */
  retry?: number | undefined
  data?: unknown
}

/** What `sse()` returns. */
export class SseEvent {
  constructor(readonly fields: Readonly<SseEventInit>) {}
}

/**
 * An item that names its own event, id or retry time. In formats other than SSE, only its `data` is
 * sent.
 *
 * @example
 * app.get('/job', async function* () {
 *   yield sse({ event: 'progress', data: { percent: 50 } })
 * })
 */
export function sse({ event, id, retry, data }: SseEventInit): SseEvent {
  if (/[\r\n\0]/.test(`${event}${id}`)) {
    throw new TypeError('The event and id of sse() cannot hold a line break or a NUL character.')
  }
  if (retry !== undefined && !(Number.isSafeInteger(retry) && retry >= 0)) {
    throw new TypeError('The retry of sse() must be a whole number of milliseconds.')
  }
  return new SseEvent({ event, id, retry, data })
}
