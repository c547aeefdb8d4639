// The ways that foreign keys lead away from tables and views, by oids and column numbers. Nothing
// here knows what is served or what the role may read. The number of statements does not grow with
// the number of tables, and none of them reads more of the catalog than the tables' neighbours.

import type { Executor } from '../connection/executor.js'
import { type ForeignKey, foreignKeysOf, type Side } from './foreign-keys.js'
import type { Table } from './tables.js'
import { type Appearance, appearancesOf, asItself, tablesInViews } from './view-columns.js'

export interface StepEnd {
  appearance: Appearance
  /** The numbers that the key's columns have there. */
  columns: readonly number[]
}

/** A foreign key, followed from a table or view to another. */
export interface Step {
  key: ForeignKey
  towards: Side
  from: StepEnd
  to: StepEnd
}

/** One step, or two through a junction. */
export type KeyPath = readonly Step[]

export const OPPOSITE = { child: 'parent', parent: 'child' } as const

function groupBy<T>(items: readonly T[], keyOf: (item: T) => number): Map<number, T[]> {
  const groups = new Map<number, T[]>()
  for (const item of items) {
    const group = groups.get(keyOf(item))
    if (group) group.push(item)
    else groups.set(keyOf(item), [item])
  }
  return groups
}

/** None if a view lacks a column of the key, and several if it shows one twice. */
function endsIn(appearance: Appearance, key: ForeignKey, side: Side): StepEnd[] {
  let choices: number[][] = [[]]
  for (const pair of key.pairs) {
    const numbers = appearance.showing(pair[side].number)
    choices = choices.flatMap((chosen) => numbers.map((number) => [...chosen, number]))
  }
  return choices.map((columns) => ({ appearance, columns }))
}

async function stepsFrom(
  executor: Executor,
  starts: readonly Appearance[],
  directions: readonly Side[],
  signal?: AbortSignal,
): Promise<Step[]> {
  const startsByTable = groupBy(starts, ({ table }) => table)
  const leaving = (towards: Side): number[] =>
    directions.includes(towards) ? [...startsByTable.keys()] : []
  const keys = await foreignKeysOf(
    executor,
    { child: leaving('parent'), parent: leaving('child') },
    signal,
  )
  const departures = directions.flatMap((towards) =>
    keys.flatMap((key) =>
      (startsByTable.get(key[OPPOSITE[towards]].table) ?? [])
        .flatMap((start) => endsIn(start, key, OPPOSITE[towards]))
        .map((from) => ({ key, towards, from })),
    ),
  )

  const farTables = new Set(departures.map(({ key, towards }) => key[towards].table))
  const arrivals = groupBy(await appearancesOf(executor, farTables, signal), ({ table }) => table)
  return departures.flatMap(({ key, towards, from }) =>
    (arrivals.get(key[towards].table) ?? [])
      .flatMap((arrival) => endsIn(arrival, key, towards))
      .map((to) => ({ key, towards, from, to })),
  )
}

/** A junction's foreign keys lie within its primary key, all of which a view must show. */
function isJunctionEnd(key: ForeignKey, { appearance, columns }: StepEnd): boolean {
  if (key.oneToOne || !key.childPrimaryKey) return false
  const primaryKey = key.childPrimaryKey.map((number) => appearance.showing(number).at(0))
  return !primaryKey.includes(undefined) && columns.every((number) => primaryKey.includes(number))
}

async function pathsThroughJunctions(
  executor: Executor,
  steps: readonly Step[],
  signal?: AbortSignal,
): Promise<KeyPath[]> {
  const entries = steps.filter(
    ({ key, towards, to }) => towards === 'child' && isJunctionEnd(key, to),
  )
  const junctions = new Map(
    entries.map(({ to }) => [to.appearance.relation, isInView(to)] as const),
  )
  const starts = await appearancesWithin(executor, junctions, signal)
  const onward = await stepsFrom(executor, starts, ['parent'], signal)
  const exits = groupBy(
    onward.filter(({ key, from }) => isJunctionEnd(key, from)),
    ({ from }) => from.appearance.relation,
  )
  return entries.flatMap((entry) =>
    (exits.get(entry.to.appearance.relation) ?? [])
      .filter((exit) => exit.key.name !== entry.key.name)
      // A request could not say in which direction to cross a junction back to the same table.
      .filter((exit) => exit.to.appearance.relation !== entry.from.appearance.relation)
      .map((exit) => [entry, exit]),
  )
}

export function isInView({ appearance }: StepEnd): boolean {
  return appearance.relation !== appearance.table
}

/** `relations` says of each oid whether it is a view. */
async function appearancesWithin(
  executor: Executor,
  relations: ReadonlyMap<number, boolean>,
  signal?: AbortSignal,
): Promise<Appearance[]> {
  const oids = [...relations.keys()]
  const tables = oids.filter((oid) => !relations.get(oid))
  const views = oids.filter((oid) => relations.get(oid))
  return [...tables.map(asItself), ...(await tablesInViews(executor, views, signal))]
}

export async function keyPathsFrom(
  executor: Executor,
  origins: readonly Table[],
  signal?: AbortSignal,
): Promise<KeyPath[]> {
  const relations = new Map(
    origins.map(({ oid, kind }) => [oid, kind === 'view' || kind === 'materialized view']),
  )
  const starts = await appearancesWithin(executor, relations, signal)
  const steps = await stepsFrom(executor, starts, ['parent', 'child'], signal)
  return [...steps.map((step) => [step]), ...(await pathsThroughJunctions(executor, steps, signal))]
}
