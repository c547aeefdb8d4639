import loadDetector from './load-detector.cjs'

/** Below this, the detector takes more short foreign texts for Western than it clears. */
const MIN_CONFIDENCE = 0.08

/**
 * The code page that statistics favour, and the text that it gives. On a few words they are often
 * wrong, so this is only a second opinion. The smaller `chardet` cannot give it: on CSV files it
 * takes more foreign text for Western, at any threshold, and names the code page half as often.
 */
export function likelyCodePage(
  sample: Buffer,
): { name: string; text: string; confident: boolean } | undefined {
  const { encoding, confidence } = loadDetector().detect(sample)
  if (!encoding) return undefined
  const name = standardName(encoding)
  try {
    const text = new TextDecoder(name).decode(sample, { stream: true })
    return { name, text, confident: confidence >= MIN_CONFIDENCE }
  } catch {
    // The detector knows more code pages than Node does.
    return undefined
  }
}

/** Python's and Windows's names for encodings that `TextDecoder` knows by another. */
const ALIASES = new Map([
  ['cp874', 'windows-874'],
  ['cp932', 'shift_jis'],
  ['cp936', 'gbk'],
  ['cp949', 'euc-kr'],
  ['cp950', 'big5'],
  ['latin-1', 'latin1'],
  ['macroman', 'macintosh'],
  ['utf-8-sig', 'utf-8'],
])

export function standardName(encoding: string): string {
  const name = encoding.toLowerCase()
  return ALIASES.get(name) ?? name
}
