import { shown } from '../../core/errors.js'
import { errorAt } from '../../core/query/place.js'
import type { Change, Embed, SelectedField, SelectItem } from '../../core/query/tree.js'
import type { Digits } from '../../core/rows/row-layout.js'
import { describeTyped, digitsOf } from '../catalog/column-types.js'
import { EVERY_ROW } from './aggregates.js'
import { gridOf } from './buckets.js'
import { compileCast } from './casts.js'
import type { Compilation } from './compilation.js'
import { columnOutput, compileField } from './compile-field.js'
import type { JoinedEmbed, Output } from './level.js'
import type { Expression, OutputColumn } from './selection.js'
import type { Source } from './source.js'

/** The outputs of a select list, each with a name of its own. */
export async function compileOutputs(
  items: readonly SelectItem[],
  source: Source,
  embeds: ReadonlyMap<Embed, JoinedEmbed>,
  compilation: Compilation,
): Promise<Output[]> {
  const nested = [...embeds].flatMap(([embed, { outputs }]) => (embed.spread ? [] : outputs))
  const outputsOf = async (item: SelectItem): Promise<readonly Output[]> => {
    switch (item.kind) {
      case 'all':
        // In `*,customer_id(name)`, the embed takes the column's place.
        return source.columns
          .filter(({ name, computed }) => !computed && !nested.some((it) => it.name === name))
          .map((column) => Object.assign(columnOutput(column, source), { place: item.place }))
      case 'count':
        return [
          {
            ...EVERY_ROW,
            name: item.alias ?? 'count',
            aggregate: item.aggregate,
            place: item.place,
          },
        ]
      case 'embed':
        return (embeds.get(item) as JoinedEmbed).outputs
      case 'field':
        return [await compileSelectedField(item, source, compilation)]
    }
  }

  const byName = new Map<string, Output>()
  for (const item of items) {
    for (const output of await outputsOf(item)) {
      const earlier = byName.get(output.name)
      if (earlier && !areSame(earlier, output)) {
        throw errorAt(output.place, `two fields would be named ${shown(output.name)}`, {
          hint: 'Give one another name, as in name:column.',
        })
      }
      byName.set(output.name, output)
    }
  }
  return [...byName.values()]
}

function areSame(one: Output, other: Output): boolean {
  return (
    one.sql === other.sql &&
    one.aggregate?.name === other.aggregate?.name &&
    one.aggregate?.fraction === other.aggregate?.fraction &&
    one.aggregate?.cast === other.aggregate?.cast
  )
}

async function compileSelectedField(
  { field: path, alias, changes, aggregate, place }: SelectedField,
  source: Source,
  compilation: Compilation,
): Promise<Output> {
  const field = compileField(path, source, compilation.zone)
  const name = alias ?? aggregate?.name ?? field.name
  const measured = aggregate ? withDigits(field, source, compilation) : field
  const output = { ...(await applyChanges(measured, changes, compilation)), name, aggregate, place }
  const bucket = changes.find((change) => change.kind === 'bucket')
  if (!bucket) return output
  const before = changes.slice(0, changes.indexOf(bucket))
  const after = changes.slice(before.length + 1)
  const value = await applyChanges(field, before, compilation)
  const grid = await gridOf(bucket, value.type, compilation)
  return { ...output, bucketing: { path, field, before, value, grid, after } }
}

export async function applyChanges(
  value: Expression,
  changes: readonly Change[],
  compilation: Compilation,
): Promise<Expression> {
  let changed = value
  for (const change of changes) changed = await applyChange(changed, change, compilation)
  return changed
}

function withDigits(
  column: OutputColumn,
  { basis }: Source,
  { executor, signal }: Compilation,
): OutputColumn {
  if (column.type.name !== 'numeric') return column
  const findDigits = async (): Promise<Digits | undefined> => {
    const fields = await describeTyped(executor, { sql: basis.sql }, signal)
    return digitsOf(fields.find(({ name }) => name === column.sqlName)?.modifier)
  }
  return { ...column, type: { ...column.type, findDigits } }
}

async function applyChange(
  value: Expression,
  change: Change,
  compilation: Compilation,
): Promise<Expression> {
  if (change.kind === 'cast') return compileCast(value, change.type, compilation)
  const { sql, type, nullable } = value
  const grid = await gridOf(change, type, compilation)
  return { sql: grid.startOf(sql), type, nullable }
}
