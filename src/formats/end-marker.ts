// The server's own word that a stream has ended. HTTP's cannot be relied on: a proxy may end a cut
// body properly, and some clients take a closed connection for an end. This file also runs in
// browsers.

/** Of a media type: in `Accept` it asks for the marker, and in `Content-Type` it promises one. */
export const END_PARAMETER = 'end=marker'
const HAS_END_PARAMETER = /;\s*end\s*=\s*("?)marker\1\s*($|[;,])/i

const LEAD = '!rowstream-end rows='
const COUNT_SO_FAR = /^\d{0,16}$|^\d{1,16}\n$/
const MAX_MARKER_BYTES = LEAD.length + 17

export function namesEndMarker(header: string | null | undefined): boolean {
  return HAS_END_PARAMETER.test(header ?? '')
}

/** In every format, it follows the last byte that the body would otherwise have. */
export function endMarker(rows: number): string {
  return `${LEAD}${rows}\n`
}

/** The text at the end of `bytes` that is a marker, or that more bytes could make one. */
export function trailingMarker(bytes: Uint8Array): string {
  const end = String.fromCharCode(...bytes.subarray(-MAX_MARKER_BYTES))
  // Without the first character of a marker, this is the last byte, which does not fit.
  const text = end.slice(end.lastIndexOf(LEAD[0]))
  const fits = LEAD.startsWith(text.slice(0, LEAD.length))
  return fits && COUNT_SO_FAR.test(text.slice(LEAD.length)) ? text : ''
}

/** The number in what `trailingMarker` gave, if that is a whole marker. */
export function markedRows(text: string): number | undefined {
  return text.endsWith('\n') ? Number(text.slice(LEAD.length)) : undefined
}
