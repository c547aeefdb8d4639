// The page never lets old rows pass for current.
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { lockTable } from '../support/watch.js'
import { visit } from './browser.js'

const database = await createDatabase(`
  create table scores (id int primary key, points int);
  insert into scores values (1, 10), (2, 20)`)
await cli(['track', 'scores', '--apply', '--db', database.url])
const server = await startServer(database)
const SCORE = 'update scores set points = points + 1 where id = 2'
const MODES = { Current: '_current', Live: '_live' }

/** The page behind a proxy, with a clock that the test can put forward. */
async function open(t, state) {
  const network = { isDown: false }
  const proxy = await startProxy(server.origin, () => (network.isDown ? { pass: () => 0 } : {}))
  const page = await visit(t, '/', { origin: proxy.url })
  await page.clock.install()
  await page.goto(`${proxy.url}/#/tables/scores?_chart=points&${MODES[state]}=on`)
  await page.reaches(state)
  /** In steps, so that what one timer starts can end before the next. */
  const passUntil = (check) =>
    waitFor(async () => (await check()) || void (await page.clock.fastForward(1000)), 60_000)
  const isIn = async (wanted) => (await page.textContent('#state')) === wanted
  const catchesUp = async () => {
    const points = String(await database.value('select points from scores where id = 2'))
    await passUntil(async () => (await page.cells()).includes(points) && isIn(state))
    t.equal(await page.textContent('#count'), '2 rows')
  }
  const age = async () => Number(/as of (\d+) s ago/.exec(await page.textContent('#age'))?.[1])
  return { page, proxy, network, passUntil, isIn, catchesUp, age }
}

for (const state of Object.keys(MODES)) {
  t.test(`${state} ends while the table is locked, and returns after`, async (t) => {
    const { page, passUntil, isIn, catchesUp, age } = await open(t, state)
    const unlock = await lockTable(t, database, 'scores', SCORE)
    if (state === 'Current') await page.reaches('Behind')
    else await passUntil(() => isIn('Behind'))
    await page.clock.fastForward(45_000)
    await waitFor(async () => (await age()) >= 45)
    t.notOk(await isIn(state))
    await unlock()
    await catchesUp()
    await page.close()
  })

  t.test(`${state} ends within seconds when the connection is silent`, async (t) => {
    const { page, proxy, passUntil, isIn, catchesUp, age } = await open(t, state)
    // Also the connections that the browser keeps for its next requests.
    await page.route(/scores\?/, () => {})
    proxy.silenceAll()
    await database.rows(SCORE)
    await passUntil(() => isIn('Behind'))
    t.ok((await age()) < 15)
    await page.unroute(/scores\?/)
    proxy.cutAll()
    await catchesUp()
    await page.close()
  })

  t.test(`${state} keeps its result through a long outage, and catches up`, async (t) => {
    const { page, proxy, network, passUntil, isIn, catchesUp } = await open(t, state)
    const before = await page.cells()
    network.isDown = true
    proxy.cutAll()
    await database.rows(SCORE)
    // More than the client tries by default.
    await waitFor(async () => proxy.faults > 15 || void (await page.clock.fastForward(5000)))
    await passUntil(() => isIn('Reconnecting'))
    t.strictSame(await page.cells(), before)
    t.ok(await page.isVisible('#chart canvas'))
    t.ok(await page.getByText('This result may be out of date.').isVisible())
    network.isDown = false
    await catchesUp()
    await page.close()
  })
}

t.test('Live counts rows and not writes, and says that deleted rows stay', async (t) => {
  const { page, catchesUp } = await open(t, 'Live')
  for (let times = 0; times < 2; times++) {
    await database.rows(SCORE)
    await catchesUp()
  }
  t.match(await page.textContent('#notice'), /stays here if it is deleted/)
  await page.close()
})
