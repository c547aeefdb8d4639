export interface FileFormat {
  label: string
  /** The value of `_format`, and the file's extension. */
  name: string
  about?: string
  /** What else the request has. */
  parameters?: Record<string, string>
}

/** Otherwise a sum would be text, which no data frame adds up. */
const NATIVE = { _numbers: 'native' }

export const FILE_FORMATS: readonly FileFormat[] = [
  { label: 'Excel', name: 'xlsx' },
  { label: 'CSV', name: 'csv', about: 'Text that could run as a formula gets an apostrophe' },
  { label: 'CSV for Excel', name: 'csv', parameters: { _csv: 'excel' } },
  {
    label: 'CSV for programs',
    name: 'csv',
    about: 'Without the guard against formulas',
    parameters: { _csv: 'raw' },
  },
  { label: 'JSON', name: 'json' },
  { label: 'NDJSON', name: 'ndjson' },
  { label: 'Parquet', name: 'parquet', parameters: NATIVE },
  { label: 'Arrow stream', name: 'arrow', parameters: NATIVE },
  { label: 'Arrow file', name: 'feather', parameters: NATIVE },
]

/** With a `fileName`, a browser saves the response. */
export function inFormat(
  request: URL,
  { name, parameters = {} }: FileFormat,
  fileName?: string,
): URL {
  const url = new URL(request)
  url.searchParams.set('_format', name)
  for (const [parameter, value] of Object.entries(parameters)) {
    url.searchParams.set(parameter, value)
  }
  if (fileName !== undefined) url.searchParams.set('_download', fileName)
  return url
}
