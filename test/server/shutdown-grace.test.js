import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import t from 'tap'
import rowstream from '../../dist/src/index.js'
import { fakeClock } from '../support/clock.js'
import { createDatabase } from '../support/database.js'
import { callers, drain } from '../support/http.js'
import { serve } from '../support/process.js'

const ROWS = 60_000
/** Fastify's default. */
const PLUGIN_TIMEOUT_MS = 10_000
const database = await createDatabase(`
  create table big as select n as id, repeat('x', 1000) as body from generate_series(1, ${ROWS}) n;
  alter table big add primary key (id)`)

t.test("the command's grace outlasts Fastify's timeout, and it exits with 0", async (t) => {
  const patient = await serve(['--db', database.url, '--shutdown-grace-ms', '600000'])
  const usual = await serve(['--db', database.url])
  const [finishing, stuck] = [await patient.open('/tables/big'), await usual.open('/tables/big')]
  const endings = [patient.stop('SIGTERM'), usual.stop('SIGTERM')]
  await sleep(PLUGIN_TIMEOUT_MS + 1000)
  const { complete, lines } = await drain(finishing)
  t.strictSame([complete, lines.length], [true, ROWS])
  t.match(await Promise.all(endings), [{ code: 0 }, { code: 0, stderr: /SHUTTING_DOWN/ }])
  t.notOk((await drain(stuck)).complete)
})

const SHORT_TIMEOUT_MS = 1000

/** An application with an open stream, whose second item waits for `finish()`. */
async function streaming(fastifyOptions, outer, inner) {
  const app = Fastify({ pluginTimeout: SHORT_TIMEOUT_MS, ...fastifyOptions })
  let finish
  const finished = new Promise((resolve) => (finish = resolve))
  const outcomes = []
  const onStreamEnd = ({ outcome }) => outcomes.push(outcome)
  await app.register(rowstream, { ...outer, onStreamEnd })
  await app.register(async (scope) => {
    if (inner) await scope.register(rowstream, inner)
    scope.get('/', async function* () {
      yield 1
      await finished
      yield 2
    })
  })
  const response = await callers(await app.listen({ host: '127.0.0.1', port: 0 })).open('/')
  return { app, body: drain(response), finish, outcomes }
}

t.test("an application's grace outlasts its pluginTimeout", async (t) => {
  const force = { forceCloseConnections: true }
  const long = { shutdownGraceMs: 600_000 }
  const cases = [
    [{}, long],
    [force, long],
    [force, {}, long],
    [force, { shutdownGraceMs: Infinity }],
    [{ ...force, pluginTimeout: 0 }, long],
  ]
  const running = []
  for (const options of cases) running.push(await streaming(...options))
  const clock = fakeClock(t)
  const closed = Promise.allSettled(running.map(({ app }) => app.close()))
  await clock.advance(2.5 * SHORT_TIMEOUT_MS)
  for (const { finish, body } of running) {
    finish()
    t.match(await body, { complete: true, lines: ['1', '2'] })
  }
  for (const { status } of await closed) t.equal(status, 'fulfilled')
})

t.test('a stream that outlasts such a grace ends as a failure', async (t) => {
  const { app, body, finish, outcomes } = await streaming(
    { forceCloseConnections: true },
    { shutdownGraceMs: 2 * SHORT_TIMEOUT_MS },
  )
  const clock = fakeClock(t)
  await Promise.all([t.resolves(app.close()), clock.advance(2 * SHORT_TIMEOUT_MS)])
  finish()
  t.notOk((await body).complete)
  t.strictSame(outcomes, ['SHUTTING_DOWN'])
})
