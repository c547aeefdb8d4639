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

/** Cuts an event stream into events, as the HTML standard says. It yields those of each piece. */
export async function* splitEvents(
  texts: AsyncIterable<string>,
): AsyncGenerator<EventFields[], void, undefined> {
  let rest = ''
  let afterCarriageReturn = false
  let fields: EventFields = {}
  for await (const text of texts) {
    if (text === '') continue
    const endsEarlierLine = afterCarriageReturn && text[0] === '\n'
    const lines = text.slice(endsEarlierLine ? 1 : 0).split(/\r\n|\r|\n/)
    afterCarriageReturn = text.endsWith('\r')
    lines[0] = rest + lines[0]
    rest = lines.pop() as string
    const events: EventFields[] = []
    for (const line of lines) {
      if (line !== '') {
        readField(line, fields)
      } else if (Object.keys(fields).length > 0) {
        events.push(fields)
        fields = {}
      }
    }
    yield events
  }
}

function readField(line: string, fields: EventFields): void {
  const [lead, name] = FIELD_NAME.exec(line) as RegExpExecArray
  const value = line.slice(lead.length)
  if (name === 'data') fields.data = fields.data === undefined ? value : `${fields.data}\n${value}`
  if (name === 'event') fields.event = value || undefined
  if (name === 'id' && !value.includes('\0')) fields.id = value
  if (name === 'retry' && /^\d+$/.test(value)) fields.retry = Number(value)
}

export const eventStreamReader: Reader = {
  name: 'sse',
  mediaTypes: ['text/event-stream'],
  events: true,
}
