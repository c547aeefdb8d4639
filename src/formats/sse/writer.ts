import { stringifyExact } from '../../../core/json/stringify-exact.js'
import type { Format, ItemContext } from '../format.js'
import { jsonText } from '../json/json-text.js'
import { textWriter } from '../text-writer.js'
import { SseEvent } from './event.js'
import {
  END,
  type EventFields,
  eventStreamReader,
  isRow,
  NO_POSITION,
  READY,
  STREAM_ERROR,
} from './reader.js'

function fieldLine(name: string, value: string | number | undefined): string {
  return value === undefined ? '' : `${name}: ${value}\n`
}

export function eventText({ event, id, retry, data }: EventFields): string {
  const head = fieldLine('event', event) + fieldLine('retry', retry)
  const dataLines = fieldLine('data', data?.replace(/\r\n|\r|\n/g, '\ndata: '))
  return `${head}${dataLines}${fieldLine('id', id)}\n`
}

function dataOf({ fields }: SseEvent, context: ItemContext): string | undefined {
  const { data } = fields
  if (typeof data === 'string' || data === undefined) return data
  // A named event is no item of the stream's schema.
  return isRow(fields) ? context.toJson(data) : stringifyExact(data)
}

function eventOf(item: unknown, context: ItemContext): EventFields {
  if (item instanceof SseEvent) {
    const { event, id, retry } = item.fields
    return { event, id: id?.toString(), retry, data: dataOf(item, context) }
  }
  if (typeof item === 'string') return { data: item }
  const data = context.toJson(item)
  return { id: context.idOf(data), data }
}

function eventSchema(item: object): object {
  return {
    type: 'object',
    properties: {
      event: { type: 'string' },
      id: { type: 'string' },
      data: { type: 'string', contentMediaType: 'application/json', contentSchema: item },
    },
  }
}

interface EventSchema {
  properties?: { data?: { contentSchema?: object } }
}

const events: Format = {
  ...eventStreamReader,
  writer: textWriter({
    ...jsonText({
      before: 'data: ',
      position: { before: '\nid: ', none: NO_POSITION },
      after: '\n\n',
      close: eventText({ event: END, id: END, data: '{}' }),
    }),
    items: (context) => ({ spell: (item, out) => out.text(eventText(eventOf(item, context))) }),
  }),
  failure: (failure) => eventText({ event: STREAM_ERROR, data: JSON.stringify(failure) }),
  checkpoint: (position) => eventText({ event: READY, id: position, data: '{}' }),
  heartbeat: ':\n\n',
  describe: (item) => ({ schema: { type: 'string' }, itemSchema: eventSchema(item) }),
  itemSchemaIn: (event: EventSchema) => event.properties?.data?.contentSchema,
}

const endless: Format = { ...events, aroundResult: (id) => ['data: {', `}\nid: ${id}\n\n`] }

/** Server-sent events. */
export const eventStream: Format = { ...events, live: { endless, poll: endless } }
