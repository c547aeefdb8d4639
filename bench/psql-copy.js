// The floor: binary COPY by psql, which makes no JSON and has no server in between.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { answerFile } from './answer-file.js'
import { countRows } from './count-rows.js'
import { ROWS } from './data.js'
import { countProcessor, gaugesOf, together } from './gauges.js'
import { timed } from './paired.js'

function startPsql(db, file) {
  const child = spawn('psql', ['-Xq', '-v', 'ON_ERROR_STOP=1', db], {
    stdio: ['pipe', file.rewind(), 'pipe'],
  })
  const closed = once(child, 'close')
  const messages = createInterface({ input: child.stderr })[Symbol.asyncIterator]()
  child.stdin.on('error', () => {})
  return {
    ...gaugesOf(child.pid),
    /** Resolves when psql has written all of the command's output. */
    async run(command) {
      child.stdin.write(`${command}\n\\warn done\n`)
      const { value } = await messages.next()
      if (value !== 'done') throw new Error(`psql failed: ${value}`)
    },
    async end() {
      child.stdin.end()
      await closed
    },
  }
}

/**
 * Before the clock starts, each psql has logged in and its backend has read its part once. So it
 * is as warm as a connection of a server's pool.
 */
const warmUp = (rows) =>
  `set max_parallel_workers_per_gather = 0; select count(*) from ${rows} \\g /dev/null`

/** Copies `parts` of a table at once, each by a psql of its own. The result is like `download()`'s. */
async function copy(db, table, parts, gauges) {
  const files = parts.map((_, n) => answerFile(n))
  const sessions = files.map((file) => startPsql(db, file))
  const runAll = (commandFor) =>
    Promise.all(sessions.map((psql, n) => psql.run(commandFor(parts[n]))))
  let result
  try {
    await runAll(({ rows }) => warmUp(rows))
    const processorUsed = countProcessor({ ...gauges, client: together(sessions) })
    const seconds = await timed(() =>
      runAll(({ source }) => `copy ${source} to stdout (format binary);`),
    )
    result = { seconds, ...processorUsed() }
  } finally {
    await Promise.all(sessions.map((psql) => psql.end()))
  }
  let found = 0
  for (const file of files) found += await countRows(file, 'binary')
  if (found !== ROWS[table]) throw new Error(`psql gave ${found} of ${ROWS[table]} rows.`)
  return result
}

/** A trial of one COPY of the whole table. */
export const oneCopy = (db, table, gauges) => () =>
  copy(db, table, [{ rows: table, source: table }], gauges)

/** A trial of two COPYs at once, each of half the table's blocks. */
export const twoCopies =
  ({ db, client, postgres }, table) =>
  async () => {
    const { rows } = await client.query(
      "select pg_relation_size($1) / current_setting('block_size')::int / 2 as block",
      [table],
    )
    const halves = ['<', '>='].map((side) => {
      const half = `${table} where ctid ${side} '(${rows[0].block},0)'`
      return { rows: half, source: `(select * from ${half})` }
    })
    return copy(db, table, halves, { postgres })
  }
