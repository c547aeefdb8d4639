import { END_PARAMETER, markedRows, namesEndMarker, trailingMarker } from '../formats/end-marker.js'
import { connectionLost, StreamError } from './errors.js'

/** The type is also named without the parameter, which a server that is not Rowstream may refuse. */
export function askForEndMarker(headers: Headers): void {
  const accept = headers.get('accept') ?? '*/*'
  headers.set('accept', `${accept}, ${accept.split(',')[0]};${END_PARAMETER}`)
}

/** Gives the next piece of a body, and nothing at its end. */
type Read = () => Promise<Uint8Array | undefined>

/** A body without its end marker. Reading it throws if a marker was promised and does not come. */
export class MarkedBody implements AsyncIterable<Uint8Array> {
  /** The rows that the server has sent, once its marker is in. */
  rows: number | undefined
  readonly isPromised: boolean
  readonly #read: Read

  constructor(read: Read, { headers }: Response) {
    this.#read = read
    this.isPromised = namesEndMarker(headers.get('content-type'))
  }

  /** A proxy may have rewritten the type, so a marker is taken off even if none was promised. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array, void, undefined> {
    let held: Uint8Array = new Uint8Array()
    let marker = ''
    for (let piece = await this.#read(); piece; piece = await this.#read()) {
      // Few pieces end like the start of a marker, so this copy is rare.
      const bytes = held.length > 0 ? new Uint8Array([...held, ...piece]) : piece
      marker = trailingMarker(bytes)
      held = bytes.subarray(bytes.length - marker.length)
      yield bytes.subarray(0, bytes.length - marker.length)
    }
    this.rows = markedRows(marker)
    if (this.rows !== undefined) return
    if (this.isPromised) throw connectionLost()
    yield held
  }

  /** For a body that has been read to its end. */
  assertRows(arrived: number): void {
    if (this.rows === undefined || this.rows === arrived) return
    throw new StreamError(
      'WRONG_ROW_COUNT',
      `The server sent ${this.rows} rows, but ${arrived} arrived.`,
    )
  }
}
