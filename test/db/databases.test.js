import { mock } from 'node:test'
import t from 'tap'
import { Databases } from '../../dist/db/connection/databases.js'
import { atEnd, createDatabase } from '../support/database.js'

const { url } = await createDatabase()
const databases = new Databases({ connectionString: url }, [{ connectionString: url }], {})
atEnd(() => databases.end())

t.test('a backend outlasts a pause between requests, but not a long silence', async (t) => {
  for (const pool of [databases.primary, ...databases.replicas]) {
    const backendBeforePause = async (ms) => {
      const { client, release } = await pool.lease('quick')
      mock.timers.enable({ apis: ['setTimeout'] })
      release()
      mock.timers.tick(ms)
      mock.timers.reset()
      return client.processID
    }
    const first = await backendBeforePause(170_000)
    t.equal(await backendBeforePause(190_000), first)
    t.not(await backendBeforePause(0), first)
  }
})
