import { createParser } from 'eventsource-parser'

/** The events in some text, as a third party's parser reads them. */
export function parseEvents(text) {
  const events = []
  createParser({ onEvent: (event) => events.push(event) }).feed(text)
  return events
}

export const rowEvents = (text) => parseEvents(text).filter(({ event }) => event === undefined)

export const SSE = { accept: 'text/event-stream' }
