import { setTimeout as sleep } from 'node:timers/promises'
import autocannon from 'autocannon'
import { nextAccount, searchFor } from '../bookings.js'
import { checkIds, firstIds } from '../check-ids.js'
import { figure, spelled, table } from '../figures.js'
import { countProcessor, gaugesOf } from '../gauges.js'
import { paired } from '../paired.js'
import { withAll, withPeers, withPostgrest, withServer } from '../processes.js'
import { ask, askForStart } from '../requests.js'
import { AS_READER, JWT_SECRET, POOL_SIZE } from '../terms.js'

const CONNECTIONS = 10
const SECONDS = 2
/** V8 optimises code by how often it has run, so a slower machine needs longer for this. */
const WARM_UP_REQUESTS = 10_000
const FIRST_TWENTY = firstIds(20)

const varied = (pathFor) => () => {
  const { account, ids } = nextAccount()
  return { path: pathFor(account), ids }
}
const repeated = (path) => () => ({ path, ids: FIRST_TWENTY })

/** `next` gives a request's path, and the ids of the rows that it must get. */
function waysOf({ open, guarded, postgrest, peers }) {
  const ours = varied((account) => `/tables/bookings${searchFor(account)}`)
  const theirs = varied((account) => `/bookings${searchFor(account)}`)
  const headers = AS_READER
  return {
    own: { label: 'Varied: Rowstream', server: open, next: ours },
    postgrest: { label: 'Varied: PostgREST', server: postgrest, next: theirs },
    prepared: {
      label: 'Varied: Fastify and pg, prepared',
      server: peers,
      next: varied((account) => `/bookings?account=${account}`),
    },
    ownRole: { label: 'With a role: Rowstream', server: guarded, next: ours, headers },
    postgrestRole: { label: 'With a role: PostgREST', server: postgrest, next: theirs, headers },
    preparedRole: {
      label: 'With a role: Fastify and pg, prepared',
      server: peers,
      next: varied((account) => `/bookings-as-role?account=${account}`),
      headers,
    },
    ownSame: {
      label: 'Repeated: Rowstream',
      server: open,
      next: repeated('/tables/flights?limit=20'),
    },
    kept: {
      label: 'Kept by `_max_age`: Rowstream',
      server: open,
      next: repeated('/tables/flights?limit=20&_max_age=60'),
    },
    plainSame: { label: 'Repeated: Fastify and pg', server: peers, next: repeated('/twenty') },
  }
}

/** Sends requests for some seconds. Their answers are kept, and checked after the clock stops. */
async function load(postgres, { server, next, headers }, seconds) {
  const answers = []
  const request = {
    setupRequest(defaults, context) {
      const { path, ids } = next()
      context.ids = ids
      return { ...defaults, path }
    },
    onResponse: (status, body, { ids }) => answers.push({ status, body, ids }),
  }
  const processorUsed = countProcessor({ postgres, server, client: gaugesOf(process.pid) })
  const { errors, duration } = await autocannon({
    url: server.origin,
    headers,
    requests: [request],
    connections: CONNECTIONS,
    duration: seconds,
    // It stops at the first sample after its time is up.
    sampleInt: 100,
  })
  const used = processorUsed()
  if (errors > 0 || answers.length === 0) throw new Error(`Requests like ${next().path} failed.`)
  for (const { status, body, ids } of answers) {
    if (status !== 200) throw new Error(`A request like ${next().path} gave ${status}: ${body}`)
    checkIds(body, ids)
  }
  return {
    requests: answers.length,
    perSecond: answers.length / duration,
    serverMs: (1000 * used.server) / answers.length,
    postgresMs: (1000 * used.postgres) / answers.length,
    clientMs: (1000 * used.client) / answers.length,
  }
}

async function warmUp(postgres, way) {
  let sent = 0
  while (sent < WARM_UP_REQUESTS) sent += (await load(postgres, way, SECONDS)).requests
}

async function throughput({ postgres, rounds }, servers) {
  const ways = waysOf(servers)
  const cold = async (way) => (await load(postgres, way, SECONDS)).perSecond
  const atFirst = (await cold(ways.own)) / (await cold(ways.postgrest))
  for (const way of [ways.own, ways.ownRole, ways.prepared]) await warmUp(postgres, way)
  const trials = Object.entries(ways).map(([name, way]) => [
    name,
    () => load(postgres, way, SECONDS),
  ])
  const { median, ratio } = await paired(rounds, Object.fromEntries(trials))
  const against = (label, own, peer, goal) =>
    figure(label, ratio(own, peer, 'perSecond'), '×', goal)
  return [
    table(
      ['Requests for 20 rows', 'A second', 'Processor ms each: PostgreSQL', 'Server', 'Client'],
      Object.entries(ways).map(([name, { label }]) => [
        label,
        spelled(median(name, 'perSecond')),
        ...['postgresMs', 'serverMs', 'clientMs'].map((part) => spelled(median(name, part), 2)),
      ]),
    ),
    against('Varied: throughput against PostgREST', 'own', 'postgrest', { least: 1.25 }),
    against('With a role: throughput against PostgREST', 'ownRole', 'postgrestRole', {
      least: 1.25,
    }),
    figure('Varied, in the first two seconds of both: throughput against PostgREST', atFirst, '×'),
    against('Kept: throughput against PostgREST', 'kept', 'postgrest', { least: 3 }),
    against('Varied: throughput against the route that prepares', 'own', 'prepared'),
    against('With a role: throughput against the route that prepares', 'ownRole', 'preparedRole'),
    against('Repeated: throughput against the plain route', 'ownSame', 'plainSame', { least: 0.8 }),
  ]
}

async function firstRow(rounds, { origin }) {
  const alone = (request, search) => async () => {
    await sleep(50)
    const { ms, body } = await request(`${origin}/tables/flights?_format=ndjson${search}`)
    const [line] = body.split('\n')
    checkIds(`[${line}]`, [1])
    return ms
  }
  const { ratio } = await paired(20 * rounds, {
    all: alone(askForStart, ''),
    one: alone(ask, '&limit=1'),
  })
  const label = 'The first row of flights: time against a whole `limit=1` request'
  return figure(label, ratio('all', 'one'), '×', { most: 2 })
}

/** Requests for a few rows, and the first row of many. */
export async function* small(context) {
  const { db, rounds } = context
  const pool = ['--pool', String(POOL_SIZE)]
  const starters = {
    open: (use) => withServer(db, pool, use),
    guarded: (use) => withServer(db, [...pool, '--jwt-secret', JWT_SECRET], use),
    postgrest: (use) => withPostgrest(db, use),
    peers: (use) => withPeers(db, use),
  }
  yield* await withAll(starters, async (servers) => {
    const figures = await throughput(context, servers)
    return [...figures, await firstRow(rounds, servers.open)]
  })
}
