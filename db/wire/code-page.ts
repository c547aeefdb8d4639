/**
 * A one-byte encoding, in which every byte stands for a character of its own, so that nothing is
 * lost either way.
 */
export class CodePage {
  readonly #characters: string[]
  readonly #bytes: Map<string, number>

  private constructor(
    readonly name: string,
    label: string,
  ) {
    const decoder = new TextDecoder(label)
    const hasControls = label.startsWith('iso-')
    this.#characters = Array.from({ length: 256 }, (_, byte) => {
      // Without `stream`, some versions of Node take Windows-1252 for Latin-1.
      const character = decoder.decode(Uint8Array.of(byte), { stream: true })
      const standsForItself = byte < 0x80 || (hasControls && byte < 0xa0) || character === '\ufffd'
      return standsForItself ? String.fromCharCode(byte) : character
    })
    this.#bytes = new Map(this.#characters.map((character, byte) => [character, byte]))
  }

  /** By PostgreSQL's name for it. */
  static named(name: string): CodePage | undefined {
    const label = labelOf(name.toUpperCase().replace(/[^A-Z\d]/g, ''))
    return label === undefined ? undefined : new CodePage(name, label)
  }

  toUtf8(bytes: Buffer): Buffer {
    return Buffer.from(
      bytes
        .toString('latin1')
        .replace(/[\x80-\xff]/g, (byte) => this.#characters[byte.charCodeAt(0)]),
    )
  }

  /** `onMissing` is told of each character that the code page lacks, which becomes a NUL. */
  fromUtf8(bytes: Buffer, onMissing: (character: string) => void): Buffer {
    const text = bytes.toString().replace(/[\u0080-\u{10ffff}]/gu, (character) => {
      if (!this.#bytes.has(character)) onMissing(character)
      return String.fromCharCode(this.#bytes.get(character) ?? 0)
    })
    return Buffer.from(text, 'latin1')
  }
}

/** By the number in `LATINn`, its part of ISO 8859. */
const LATIN_PARTS: Record<string, number> = {
  1: 1,
  2: 2,
  3: 3,
  4: 4,
  5: 9,
  6: 10,
  7: 13,
  8: 14,
  9: 15,
}
const OTHERS: Record<string, string> = { KOI8R: 'koi8-r', KOI8U: 'koi8-u', WIN866: 'ibm866' }

function labelOf(name: string): string | undefined {
  const latin = LATIN_PARTS[/^LATIN(\d)$/.exec(name)?.[1] ?? '']
  if (latin) return `iso-8859-${latin}`
  const iso = /^ISO8859([1-9]|1[0345])$/.exec(name)?.[1]
  if (iso) return `iso-8859-${iso}`
  const windows = /^WIN(?:DOWS)?(874|125[0-8])$/.exec(name)?.[1]
  return windows ? `windows-${windows}` : OTHERS[name]
}
