import { gzipSync } from 'node:zlib'

const MB = 1024 * 1024
const CSV = 'text/csv'
const JSON_TYPE = 'application/json'
const NDJSON = 'application/x-ndjson'

export const OVERSIZED_TABLE =
  'create table oversized (id int, name text, doc jsonb, data bytea, list int[])'

const emptyObjects = () => `{"doc":[${'{},'.repeat(5e6)}{}]}`
const blankLines = (before, line, after) => gzipSync(before + line.repeat(10 * MB) + after)

/** Uploads that cost far more than their size suggests: name, type, body, and the right status. */
export const OVERSIZED = [
  ['five million {} in a line', NDJSON, () => `${emptyObjects()}\n`, 413],
  ['five million {} in an element', JSON_TYPE, () => `[${emptyObjects()}]`, 413],
  ['five million {} in a body', JSON_TYPE, emptyObjects, 413],
  ['five million {} beside the array', JSON_TYPE, emptyObjects, 413, '?_path=rows'],
  ['seven million numbers', NDJSON, () => `{"list":[${'0,'.repeat(7e6)}0]}`, 413],
  ['a row of 16 million commas', CSV, () => `id,name\n${','.repeat(16e6)}\n`, 400],
  ['a header of 16 million commas', CSV, () => `${','.repeat(16e6)}\n`, 413],
  ['gzipped blank lines in CSV', CSV, () => blankLines('id,name\n', '\n', '1,a\n'), 201],
  ['gzipped lines of a space', CSV, () => blankLines('id,name\n', ' \r\n', '1,a\n'), 201],
  ['gzipped blank lines above a header', CSV, () => blankLines('', '\n', 'id\n1\n'), 413],
  ['gzipped blank lines in NDJSON', NDJSON, () => blankLines('{}', '\n', '{}'), 201],
  ['gzipped blank lines before JSON', JSON_TYPE, () => blankLines('', '\n', '[{}]'), 201],
  ['gzipped separators', 'application/json-seq', () => blankLines('', '\x1e', '{}\n'), 201],
  ['a cell of eight million quotes', CSV, () => `name\n"${'""'.repeat(8e6)}"\n`, 201],
  ['a cell of 16 million backslashes', CSV, () => `name\n${'\\'.repeat(16e6)}\n`, 201],
  ['a bytea of 10 MB', NDJSON, () => `{"data":"\\\\x${'ab'.repeat(10 * MB)}"}\n`, 201],
  ['the longest text beyond Latin-1', CSV, () => `name\nő${'x'.repeat(24 * MB - 9)}\n`, 201],
]
