// The rows of an untouched query whose plugins must see them. The plugins get each row as `to_json`
// gives it, so the output is otherwise the same as without them.

import { stringifyExact } from '../../core/json/stringify-exact.js'
import { objectBatches } from '../../core/rows/as-objects.js'
import type { ObjectReading, Reading } from '../../core/rows/row-source.js'
import { hiddenKey, SourceKeys } from '../../core/rows/source-keys.js'
import type { Selection } from '../sql/selection.js'
import type { Row } from '../wire/row-decoder.js'
import type { PluginEffect } from './plugin-effect.js'
import type { QueryChannel } from './query-channel.js'

export interface PluginRead {
  /** Its columns have the names that the plugins are expected to give. */
  selection: Selection
  effect: PluginEffect
  /** Of rows that the plugins must see whole, the only fields to send. */
  only?: readonly string[]
  /** Those of them that may be sent, by the names that the plugins do give. */
  shown?: readonly string[]
}

export interface PluginReading extends ObjectReading {
  keys: SourceKeys
  /** The first of `batches`. */
  first: readonly Row[]
}

/** `reading` is in a request's `objectLayout`. This resolves when the plugins have given a row. */
export async function readThroughPlugins(
  channel: QueryChannel,
  read: PluginRead,
  reading: Reading,
): Promise<PluginReading> {
  const { chunks, limit, ...facts } = reading
  const { selection, effect, only, shown } = read
  // A client counts the rows that it gets, and an unknown plugin may drop some.
  const keys = new SourceKeys(effect.isUnknown ? limit : undefined)
  async function* transformed(): AsyncGenerator<Row[], void, undefined> {
    for await (const rows of objectBatches(reading, keys)) {
      const kept = await showToPlugins(channel, read, rows)
      if (kept.length > 0) yield kept
    }
  }
  const batches = transformed()
  const { value: first = [] } = await batches.next().catch(async (error: unknown) => {
    await chunks.close()
    throw error
  })

  const expected = selection.columns.map(({ name }) => name)
  const nameOf = namesIn(first[0], expected)
  const wanted = (only ?? expected).filter((name) => shown?.includes(nameOf(name)) ?? true)
  const sent = wanted.map((name) => ({
    name: nameOf(name),
    type: selection.columns.find((column) => column.name === name)?.type,
    digits: facts.columns.find((column) => column.name === name)?.digits,
  }))
  const trim = (rows: Row[]): Row[] =>
    only ? rows.map((row) => Object.fromEntries(sent.map(({ name }) => [name, row[name]]))) : rows
  async function* trimmed(): AsyncGenerator<Row[], void, undefined> {
    yield trim(first)
    for await (const rows of batches) yield trim(rows)
  }
  const key = facts.key?.map(nameOf)
  const isSent = (name: string): boolean =>
    sent.some((column) => column.name === name) && (first.length === 0 || name in first[0])
  return {
    ...facts,
    columns: sent,
    key: key?.every(isSent) ? key : undefined,
    keys,
    first,
    limit: effect.isUnknown ? undefined : limit,
    batches: trimmed(),
    close: () => chunks.close(),
  }
}

/**
 * Refuses a resumed reading whose key an unknown plugin hides. Past the last row only a `sample` from
 * the start can show that, and an empty answer there would tell the greatest value.
 */
export async function withShownKey(
  reading: PluginReading,
  sample: () => Promise<PluginReading>,
): Promise<ObjectReading> {
  try {
    if (reading.first.length > 0) {
      if (reading.key) return reading
    } else {
      const { key, columns, first, keys, close } = await sample()
      await close()
      const isExact = (row: Row): boolean =>
        keys.take((key ?? []).map((name) => stringifyExact(row[name])))
      if (key && first.every(isExact)) return { ...reading, key, columns }
    }
    throw hiddenKey()
  } catch (error) {
    await reading.close()
    throw error
  }
}

/** Only a real row tells how an unknown plugin renames: the new fields stand for the missing ones. */
function namesIn(row: Row | undefined, expected: readonly string[]): (name: string) => string {
  const fields = Object.keys(row ?? {})
  const missing = expected.filter((name) => !fields.includes(name))
  const added = fields.filter((name) => !expected.includes(name))
  return (name) => (missing.length === added.length && added[missing.indexOf(name)]) || name
}

async function showToPlugins(
  channel: QueryChannel,
  { selection, effect }: PluginRead,
  rows: Row[],
): Promise<Row[]> {
  const names = selection.columns.map(({ name }) => name)
  const renamed = (row: Row, from: readonly string[], to: readonly string[]): Row =>
    Object.fromEntries(to.map((name, index) => [name, row[from[index]]]))
  if (effect.changes === 'rows') {
    const sqlNames = selection.columns.map(({ name, sqlName }) => sqlName ?? name)
    return channel.throughPlugins(rows.map((row) => renamed(row, names, sqlNames)))
  }
  // Only the keys inside values are to change. The columns may have a caller's aliases, so they go
  // by their numbers.
  const numbers = names.map((_, index) => String(index))
  const transformed = await channel.throughPlugins(rows.map((row) => renamed(row, names, numbers)))
  return transformed.map((row) => renamed(row, numbers, names))
}
