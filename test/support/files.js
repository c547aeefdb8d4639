import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import path from 'node:path'

const folders = []
process.on('exit', () =>
  folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })),
)

/** A folder with these files, which is removed at exit. Other users may enter it, as PostgreSQL's must. */
export function scratchFolder(files = {}) {
  const folder = mkdtempSync(path.join(tmpdir(), 'rowstream-test-'))
  folders.push(folder)
  chmodSync(folder, 0o755)
  for (const [name, content] of Object.entries(files))
    writeFileSync(path.join(folder, name), content)
  return folder
}

export const fixture = (name) =>
  readFileSync(new URL(`../fixtures/${name}`, import.meta.url), 'utf8')

/** The tables of awkward.sql, each with an order that leaves no doubt. */
export const AWKWARD = {
  exact_values: 'id',
  close_times: 'id',
  sparse_ranks: 'id',
  keyless: '',
  keyless_totals: 'n',
  'Odd "Name"': '"Order", "a.b c"',
  widening: 'id',
  nothing_yet: 'id',
}

export const quoted = (name) => `"${name.replaceAll('"', '""')}"`
