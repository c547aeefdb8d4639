export interface FileFormat {
  label: string
  /** The value of `_format`, and the file's extension. */
  name: string
  csv?: 'excel'
}

export const FILE_FORMATS: readonly FileFormat[] = [
  { label: 'Excel', name: 'xlsx' },
  { label: 'CSV', name: 'csv' },
  { label: 'CSV for Excel', name: 'csv', csv: 'excel' },
  { label: 'JSON', name: 'json' },
  { label: 'NDJSON', name: 'ndjson' },
  { label: 'Parquet', name: 'parquet' },
  { label: 'Arrow', name: 'arrow' },
]

/** With a `fileName`, a browser saves the response. */
export function inFormat(request: URL, { name, csv }: FileFormat, fileName?: string): URL {
  const url = new URL(request)
  url.searchParams.set('_format', name)
  if (csv) url.searchParams.set('_csv', csv)
  if (fileName !== undefined) url.searchParams.set('_download', fileName)
  return url
}
