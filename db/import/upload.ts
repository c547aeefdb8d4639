import { type ErrorCode, RowstreamError, shown } from '../../core/errors.js'

/** `null` is a cell that is empty and has no quotes. */
export type Cell = string | null

/** Records that have just arrived, and the line on which each starts. */
export type UploadBatch =
  | { notation: 'json'; texts: string[]; lines: number[] }
  | {
      notation: 'csv'
      header: readonly string[]
      delimiter: string
      rows: Cell[][]
      lines: number[]
    }

/** A column or property that a CSV header may name. */
export interface ExpectedField {
  name: string
  nullable: boolean
  /** Whether its type has no value such as `NA`, or its own name: a number or a date, say. */
  wordless: boolean
  /** Whether a file without a header has no cell for it. */
  generated?: boolean
}

/** A request body that is still arriving. It can be read once. */
export interface Upload {
  /**
   * `fields` tell a CSV header from a title above it, and give its cells their spelling. `signal`
   * ends the wait for more.
   */
  batches(fields: readonly ExpectedField[], signal?: AbortSignal): AsyncIterable<UploadBatch>
  /** Tells the sender, in a sentence, what was guessed or left out. A repeat is dropped. */
  note(text: string): void
}

export interface Place {
  line?: number
  /** Counted from 1. */
  record?: number
  field?: string
}

/** What is wrong with a value, before it is known where the value is. */
export class BadValue extends Error {
  field: string | undefined

  constructor(
    problem: string,
    readonly code: ErrorCode = 'BAD_RECORD',
    readonly hint?: string,
  ) {
    super(problem)
  }

  in(field: string): this {
    this.field = this.field === undefined ? field : `${field}.${this.field}`
    return this
  }

  at({ line, record, field = this.field }: Place): RowstreamError {
    const inField = field === undefined ? '' : `, field ${shown(field)}`
    const message = `${describeRecord(line, record)}${inField}: ${this.message}.`
    return new RowstreamError(this.code, message, { hint: this.hint })
  }
}

function describeRecord(line: number | undefined, record: number | undefined): string {
  if (line === undefined) return record === undefined ? 'The upload' : `Record ${record}`
  return record === undefined ? `Line ${line}` : `Line ${line} (record ${record})`
}

/** For a value that has more than one reading. */
export function ambiguous(text: string, problem: string): BadValue {
  return new BadValue(`${shown(text)} ${problem}`, 'AMBIGUOUS_VALUE')
}
