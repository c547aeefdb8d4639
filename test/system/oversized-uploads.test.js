import t from 'tap'
import { createDatabase } from '../support/database.js'
import { OVERSIZED, OVERSIZED_TABLE } from '../support/oversized.js'
import { serve } from '../support/process.js'

const database = await createDatabase(OVERSIZED_TABLE)

t.test(
  'a server with a 256 MB heap survives each oversized upload, and serves others',
  async (t) => {
    const env = { NODE_OPTIONS: '--max-old-space-size=256' }
    const server = await serve(['--db', database.url, '--allow-import'], { env })
    t.teardown(() => server.stop())
    for (const [name, type, make, status, search = ''] of OVERSIZED) {
      const [upload, read] = await Promise.all([
        server.post(`/tables/oversized${search}`, type, make()),
        server.get('/tables/oversized?select=id&limit=1'),
      ])
      t.strictSame([upload.status, read.status], [status, 200], name)
    }
  },
)
