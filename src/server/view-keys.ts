// The setting `keys`, which claims a unique key for a view.

import { hasCode, shown } from '../../core/errors.js'
import { findTable, type Table } from '../../db/catalog/tables.js'
import type { Executor } from '../../db/connection/executor.js'
import type { FileValue } from './config/config-file.js'

export interface ViewKey {
  /** As `name` or `schema.name`. */
  view: string
  columns: readonly string[]
  inFile: FileValue
}

export function readViewKeys({ members }: FileValue): ViewKey[] {
  return [...members].map(([view, inFile]) => {
    const { value } = inFile
    const isNames =
      Array.isArray(value) && value.length > 0 && value.every((name) => typeof name === 'string')
    if (!isNames) throw mistake({ view, inFile }, 'must be a list of columns, such as ["id"]')
    return { view, columns: value, inFile }
  })
}

/** Throws unless each key is among the columns of a view in one of `schemas`. */
export async function checkViewKeys(
  executor: Executor,
  keys: readonly ViewKey[],
  schemas: readonly string[],
): Promise<void> {
  for (const key of keys) {
    const views = await tablesNamed(executor, key.view, schemas)
    if (views.length === 0) {
      throw mistake(key, `is for no view in the schemas that are served (${schemas.join(', ')})`)
    }
    for (const { columns } of views) {
      const names = columns.map(({ name }) => name)
      const missing = key.columns.find((name) => !names.includes(name))
      if (missing === undefined) continue
      throw mistake(
        key,
        `has ${shown(missing)}, which is not among the columns (${names.join(', ')})`,
      )
    }
  }
}

async function tablesNamed(
  executor: Executor,
  written: string,
  schemas: readonly string[],
): Promise<Table[]> {
  const found = []
  for (const schema of schemas) {
    const name = written.startsWith(`${schema}.`) ? written.slice(schema.length + 1) : written
    try {
      found.push(await findTable(executor, schema, name))
    } catch (error) {
      if (!hasCode(error, 'UNKNOWN_TABLE')) throw error
    }
  }
  return found
}

function mistake({ view, inFile }: Omit<ViewKey, 'columns'>, problem: string): Error {
  return inFile.mistake(`The key of ${shown(view)} in ${inFile.file} ${problem}.`)
}
