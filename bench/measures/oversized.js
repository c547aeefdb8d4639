import { OVERSIZED, OVERSIZED_TABLE } from '../../test/support/oversized.js'
import { checkIds } from '../check-ids.js'
import { figure } from '../figures.js'
import { timed } from '../paired.js'
import { MAIN, withProcess } from '../processes.js'

/** Uploads that cost far more than their size suggests, sent to a server with a small heap. */
export async function* oversized({ db, client }) {
  await client.query(`drop table if exists oversized; ${OVERSIZED_TABLE}`)
  const serve = [MAIN, 'serve', '--db', db, '--port', '0', '--allow-import']
  yield* await withProcess(['--max-old-space-size=256', ...serve], async ({ origin }) => {
    const uploads = []
    const others = []
    async function ask() {
      const response = await fetch(`${origin}/tables/flights?_format=json&select=id&limit=1`)
      checkIds(await response.text(), [1])
    }
    for (const [name, type, make, status, search = ''] of OVERSIZED) {
      const request = {
        method: 'POST',
        headers: { 'content-type': type },
        body: Buffer.from(make()),
      }
      let answered = false
      const upload = timed(async () => {
        const response = await fetch(`${origin}/tables/oversized${search}`, request)
        await response.text()
        if (response.status !== status) throw new Error(`${name} gave ${response.status}.`)
      }).finally(() => (answered = true))
      const askMeanwhile = async () => {
        while (!answered) others.push(await timed(ask))
      }
      const [seconds] = await Promise.all([upload, askMeanwhile()])
      uploads.push(seconds)
    }
    const slowest = (seconds) => 1000 * Math.max(...seconds)
    return [
      figure(
        `The slowest of ${uploads.length} oversized uploads, under a 256 MB heap`,
        slowest(uploads),
        ' ms',
        { most: 3000 },
      ),
      figure('Meanwhile the slowest answer to a small read', slowest(others), ' ms'),
    ]
  })
  await client.query('drop table oversized')
}
