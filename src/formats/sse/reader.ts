import type { Reader } from '../reader.js'

/** The name and id of the event that ends a whole stream. */
export const END = 'end'
export const STREAM_ERROR = 'stream-error'
/** The name of the event that tells a live subscriber that it has caught up. */
export const READY = 'ready'
/** The name of the event that tells how current a watched result is. */
export const WATCH_STATUS = 'watch-status'
/** The name of the event that tells of the failure of one watch among several. */
export const WATCH_ERROR = 'watch-error'
/**
 * The id of every event in a stream of rows that have no position. Reconnecting with it is refused:
 * rows would repeat.
 */
export const NO_POSITION = 'none'

export interface EventFields {
  /** An event that is read with an empty name has none, and so is a `message`. */
  event?: string
  id?: string
  retry?: number
  data?: string
}

/** Whether an event is a row, and not a mark between rows. */
export function isRow({ event, data }: { event?: string | undefined; data?: unknown }): boolean {
  return (event || 'message') === 'message' && data !== undefined
}

/** With the colon and the one space that may follow it. */
const FIELD_NAME = /^([^:]*):? ?/

/** Cuts an event stream into events, as the HTML standard says. */
export class EventSplitter {
  #rest = ''
  #afterCarriageReturn = false
  #fields: EventFields = {}

  push(text: string): EventFields[] {
    if (text === '') return []
    const endsEarlierLine = this.#afterCarriageReturn && text[0] === '\n'
    const lines = text.slice(endsEarlierLine ? 1 : 0).split(/\r\n|\r|\n/)
    this.#afterCarriageReturn = text.endsWith('\r')
    lines[0] = this.#rest + lines[0]
    this.#rest = lines.pop() as string
    const events: EventFields[] = []
    for (const line of lines) {
      if (line !== '') {
        this.#readField(line)
      } else if (Object.keys(this.#fields).length > 0) {
        events.push(this.#fields)
        this.#fields = {}
      }
    }
    return events
  }

  #readField(line: string): void {
    const [lead, name] = FIELD_NAME.exec(line) as RegExpExecArray
    const value = line.slice(lead.length)
    const fields = this.#fields
    if (name === 'data') {
      fields.data = fields.data === undefined ? value : `${fields.data}\n${value}`
    } else if (name === 'event') fields.event = value || undefined
    else if (name === 'id' && !value.includes('\0')) fields.id = value
    else if (name === 'retry' && /^\d+$/.test(value)) fields.retry = Number(value)
  }
}

export const eventStreamReader: Reader = {
  name: 'sse',
  mediaTypes: ['text/event-stream'],
  events: true,
}
