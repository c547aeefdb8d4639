import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { runAs } from '../../dist/db/embedded/account.js'
import { install } from '../../dist/db/embedded/installation.js'
import { startEmbedded } from '../../dist/db/embedded/start-embedded.js'
import { atEnd, checkedOut, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { drain } from '../support/http.js'
import { seeded } from '../support/seeded.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const folder = scratchFolder()
const postgres = await startEmbedded(folder, { fsync: 'off' })
atEnd(() => postgres.stop())
const { account, pgCtl, cluster } = await install(folder)
const database = await createDatabase(
  `
  create table items as select n as id, md5(n::text) as code, repeat('é', n % 200) as padding from generate_series(1, 20000) n;
  alter table items add primary key (id);
  create view many as select items.* from items, generate_series(1, 20)`,
  postgres.url,
)

t.test(
  'under aborts, terminated backends and a restart, each response is whole and right, or visibly failed',
  async (t) => {
    const warnings = []
    process.on('warning', (warning) => warnings.push(warning.message))
    const timersAndSockets = () =>
      process.getActiveResourcesInfo().filter((name) => /Timeout|TCP/.test(name)).length
    const expected = Buffer.from(
      (await database.oracle('select * from items order by id')).map((row) => `${row}\n`).join(''),
    )
    const before = timersAndSockets()
    const server = await startServer(database, { pool: 6 })
    const { below } = seeded(4)
    const outcomes = { whole: 0, left: 0, refused: 0, broken: 0, wrong: 0 }
    let started = 0
    let restarted = false

    async function read() {
      const [leaveAt, snapshot] = [
        below(4) === 0 ? below(expected.length) : Infinity,
        below(6) === 0,
      ]
      const response = await server.open('/tables/items', snapshot ? { prefer: 'snapshot' } : {})
      let received = 0
      response.on('data', (bytes) => (received += bytes.length) > leaveAt && response.destroy())
      const { status, complete, bytes } = await drain(response)
      if (status !== 200) return [429, 503].includes(status) ? sleep(100, 'refused') : 'wrong'
      const lines = bytes.subarray(0, bytes.lastIndexOf('\n') + 1)
      if (!lines.equals(expected.subarray(0, lines.length))) return 'wrong'
      if (received > leaveAt) return 'left'
      return !complete ? 'broken' : bytes.equals(expected) ? 'whole' : 'wrong'
    }
    // Whether another stream that cannot be retried is under way at a fault is up to chance.
    const held = await server.open('/tables/many')
    const readers = Array.from({ length: 16 }, async () => {
      while (started++ - outcomes.refused < 240 || !restarted) outcomes[await read()]++
    })
    for (let fault = 1; fault <= 20; fault++) {
      await waitFor(() => started >= fault * 10)
      if (fault === 10)
        await runAs(account, pgCtl, [
          'restart',
          '-D',
          cluster,
          '-m',
          'immediate',
          '-l',
          `${cluster}/server.log`,
        ])
      else await database.terminate()
    }
    restarted = true
    await Promise.all(readers)

    t.comment(JSON.stringify(outcomes))
    t.equal(outcomes.wrong, 0)
    t.ok(outcomes.whole > 50 && outcomes.left > 10)
    t.match(await drain(held), {
      complete: false,
      text: /!rowstream-error code=DATABASE_UNAVAILABLE request=\S+$/,
    })
    await waitFor(
      async () =>
        checkedOut() === 0 &&
        (await server.get('/metrics')).text.includes('rowstream_streams_open 0'),
    )
    t.equal((await server.lines('/tables/items')).length, 20_000)
    await server.app.close()
    await t.resolves(
      waitFor(() => timersAndSockets() <= before),
      'no timer or socket is left',
    )
    t.strictSame(warnings, [], 'no listeners pile up')
  },
)
