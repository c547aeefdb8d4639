import type { RowLayout } from '../../core/rows/row-layout.js'
import { ByteSink } from './byte-sink.js'
import type { ItemContext, ItemEncoder, Writer, WriterOptions } from './format.js'

/** Spells the objects of one stream. */
export interface ItemSpeller {
  /** Appends the item with all that surrounds it, as a row of the layout would be. */
  spell(item: unknown, out: ByteSink): void
  names?(): readonly string[] | undefined
}

/** All that sets one text format's bytes apart from another's. */
export interface TextStyle {
  layout(options: WriterOptions): Omit<RowLayout, 'id'>
  items(context: ItemContext, options: WriterOptions): ItemSpeller
  open?(names: readonly string[], options: WriterOptions): string
  /** ASCII text with which every row starts, and which is cut off the first. */
  separator?: string
  close?: string
}

const NOTHING = Buffer.alloc(0)

let layoutsMade = 0

/** The `writer` of a format in which each row is a piece of text that needs no other row. */
export function textWriter(style: TextStyle): (options: WriterOptions) => Writer {
  const { open, separator = '', close = '' } = style
  const closing = Buffer.from(close)
  const layoutFor = remembered((options) => ({
    id: `text ${layoutsMade++}`,
    ...style.layout(options),
  }))

  return (options) => {
    let anyRows = false
    return {
      layout: layoutFor(options),
      items: (context) => new TextItems(style.items(context, options)),
      start(columns) {
        if (!open) return NOTHING
        const names = columns.map((column) => column.name)
        return Buffer.from(open(names, options))
      },
      rows({ bytes, rows }) {
        if (anyRows || rows === 0) return bytes
        anyRows = true
        return bytes.subarray(separator.length)
      },
      finish: () => closing,
    }
  }
}

function remembered(make: (options: WriterOptions) => RowLayout): typeof make {
  const layouts = new Map<string, RowLayout>()
  return (options) => {
    const key = `${options.guard} ${options.omitNulls}`
    const known = layouts.get(key)
    if (known) return known
    const layout = make(options)
    layouts.set(key, layout)
    return layout
  }
}

class TextItems implements ItemEncoder {
  readonly #out = new ByteSink()

  constructor(private readonly speller: ItemSpeller) {}

  get size(): number {
    return this.#out.size
  }

  add(item: unknown): void {
    const out = this.#out
    const start = out.size
    try {
      this.speller.spell(item, out)
    } catch (error) {
      out.size = start
      throw error
    }
  }

  take(): Buffer {
    return this.#out.take()
  }

  names(): readonly string[] | undefined {
    return this.speller.names?.()
  }
}
