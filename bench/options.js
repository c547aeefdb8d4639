import { parseArgs } from 'node:util'
import { TABLES } from './measures/tables.js'

const OPTIONS = {
  rounds: { type: 'string', default: '3' },
  table: { type: 'string' },
  db: { type: 'string' },
  write: { type: 'boolean' },
}

/** The command line. `names` are the measures to run: all of `measures`, unless it names some. */
export function readOptions(measures) {
  const { positionals, values } = parseArgs({ allowPositionals: true, options: OPTIONS })
  const unknown = positionals.find((name) => !measures.includes(name))
  if (unknown)
    throw new Error(`There is no measure "${unknown}". The measures are: ${measures.join(', ')}.`)
  if (!/^[1-9]\d*$/.test(values.rounds)) throw new Error('--rounds must be a whole number from 1.')
  if (values.table && !TABLES.includes(values.table))
    throw new Error(`--table must be one of: ${TABLES.join(', ')}.`)
  if (values.table && values.write) throw new Error('--write needs all tables, so not --table.')
  const names = positionals.length > 0 ? positionals : measures
  return { ...values, rounds: Number(values.rounds), names }
}
