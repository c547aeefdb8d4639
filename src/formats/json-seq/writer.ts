import { failureText } from '../failure.js'
import type { Format } from '../format.js'
import { describeSequence, jsonText } from '../json/json-text.js'
import { keyValues } from '../json/reader.js'
import { textWriter } from '../text-writer.js'
import { jsonSeqReader, RS } from './reader.js'

export const jsonSeq: Format = {
  ...jsonSeqReader,
  writer: textWriter(jsonText({ before: RS, after: '\n' })),
  failure: (failure) => RS + failureText(failure),
  file: { fetchedAs: jsonSeqReader.mediaTypes[0], open: '', separator: '', close: '', keyValues },
  describe: describeSequence,
}
