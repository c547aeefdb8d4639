import { failureText } from '../failure.js'
import type { Format } from '../format.js'
import { describeSequence, jsonText } from '../json/json-text.js'
import { keyValues } from '../json/reader.js'
import type { Reader } from '../reader.js'
import { textWriter } from '../text-writer.js'
import { jsonlReader, ndjsonReader } from './reader.js'

const writeLines = textWriter(jsonText({ after: '\n' }))

/** A poll has no event ids, so its lines carry the positions. */
const POLL: Partial<Format> = {
  writer: textWriter(
    jsonText({
      before: '{"row":',
      position: { before: ',"position":', none: 'none' },
      after: '}\n',
    }),
  ),
  checkpoint: (position) => `{"position":${position}}\n`,
  aroundResult: (id) => ['{', `,"id":"${id}"}\n`],
}

/** A space before the next line is nothing to a JSON parser; an empty line is an error to some. */
const ENDLESS: Partial<Format> = { heartbeat: ' ', aroundResult: () => ['{', '}\n'] }

function linesOfJson(reader: Reader): Format {
  const format: Format = {
    ...reader,
    writer: writeLines,
    failure: failureText,
    file: { fetchedAs: reader.mediaTypes[0], open: '', separator: '', close: '', keyValues },
    describe: describeSequence,
  }
  const live = { endless: { ...format, ...ENDLESS }, poll: { ...format, ...POLL } }
  return { ...format, live }
}

export const ndjson = linesOfJson(ndjsonReader)
export const jsonl = linesOfJson(jsonlReader)

/** One object to a line, for rows that are to be parsed back into objects. */
export const JSON_LINES = writeLines({ guard: true, omitNulls: false }).layout
