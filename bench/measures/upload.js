import { createReadStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import copyStreams from 'pg-copy-streams'
import { copiedFile, copyAsJson, ROWS } from '../data.js'
import { figure } from '../figures.js'
import { paired, timed } from '../paired.js'
import { execute, MAIN, withServer } from '../processes.js'

/** `rowstream import`, beside a COPY of the same rows from a file in COPY's own format. */
export async function* upload({ db, client, rounds }) {
  const ndjson = await copiedFile(client, 'flights.ndjson', copyAsJson('flights'))
  const text = await copiedFile(client, 'flights.txt', 'copy flights to stdout')
  const into = (load) => async () => {
    await client.query('create table arrivals (like flights including all)')
    await client.query('checkpoint')
    const seconds = await timed(load)
    const {
      rows: [{ count }],
    } = await client.query('select count(*)::int from arrivals')
    await client.query('drop table arrivals')
    if (count !== ROWS.flights) throw new Error(`Only ${count} rows were imported.`)
    return seconds
  }
  await client.query('drop table if exists arrivals')
  yield* await withServer(db, ['--allow-import'], async ({ origin, peakMb }) => {
    const { ratio } = await paired(rounds, {
      own: into(() =>
        execute(process.execPath, [MAIN, 'import', `${origin}/tables/arrivals`, ndjson]),
      ),
      copy: into(() =>
        pipeline(
          createReadStream(text),
          client.query(copyStreams.from('copy arrivals from stdin')),
        ),
      ),
    })
    return [
      figure(
        'Importing flights as NDJSON: time against a direct `COPY`',
        ratio('own', 'copy'),
        '×',
        { most: 3 },
      ),
      figure('Meanwhile peak RSS', peakMb(), ' MB', { most: 200 }),
    ]
  })
}
