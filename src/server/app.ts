import { randomBytes } from 'node:crypto'
import cors from '@fastify/cors'
import sensible from '@fastify/sensible'
import Fastify, { type FastifyInstance, LogController } from 'fastify'
import type { PoolConfig } from 'pg'
import { checkServed, checkZones } from '../../db/connection/check-database.js'
import { driverUrl } from '../../db/connection/connection-url.js'
import { explainDatabaseError } from '../../db/connection/database-errors.js'
import { Databases } from '../../db/connection/databases.js'
import { LiveHub } from '../../db/live/hub.js'
import { Snapshots } from '../../db/snapshots/snapshots.js'
import { importRoutes } from '../../routes/import.js'
import { linkRoutes } from '../../routes/links.js'
import { liveRoutes } from '../../routes/live.js'
import { partRoutes } from '../../routes/parts.js'
import { type HandlerReport, reportRoutes, ReportShelf } from '../../routes/reports.js'
import { snapshotRoutes } from '../../routes/snapshots.js'
import { tableRoutes } from '../../routes/tables.js'
import rowstream, { watchAll } from '../index.js'
import type { Config } from './config/config.js'
import { isPlainKey } from './api-keys.js'
import { loggedPath, noteRequest } from './audit.js'
import { addAuth } from './auth.js'
import { addErrors, sendError } from './errors.js'
import { addHealth } from './health.js'
import { SharedLinks } from './links/shared-links.js'
import { Loaded } from './loaded.js'
import { standardError } from './log.js'
import { addMetrics } from './metrics.js'
import { addOpenApi } from './openapi.js'
import { refuseOtherSites } from './other-sites.js'
import { addPages } from './pages.js'
import { addQueryBodies } from './query-body.js'
import { addRequestContext } from './request-context.js'
import { RequestLog } from './request-log.js'
import { addShutdown } from './shutdown.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** Takes on another configuration's reports, keys and secrets. If it throws, nothing has changed. */
    reload(config: Config): Promise<void>
  }
}

const EXPOSED_HEADERS = [
  'Rowstream-Key',
  'Rowstream-Paging',
  'Rowstream-Scattered',
  'Content-Range',
  'Content-Disposition',
  'Preference-Applied',
  'Retry-After',
  'ETag',
  'Age',
  'X-Request-Id',
]

interface AppOptions {
  /** Reports that are code and not files. */
  handlers?: readonly HandlerReport[]
  log?: { write(line: string): unknown }
  /** Gets what is wrong at start but does not stop it. By default that is logged. */
  warn?(message: string): void
}

/** The whole server, ready to listen. Closing it closes its pools. */
export async function buildApp(
  config: Config & { db: string },
  options: AppOptions = {},
): Promise<FastifyInstance> {
  const { handlers = [], log = standardError } = options
  const { limits, live, pool: max } = config
  const poolConfig = (url: string): PoolConfig => ({ connectionString: driverUrl(url), max })
  const databases = new Databases(poolConfig(config.db), config.replicas.map(poolConfig), limits)
  const hub = new LiveHub(databases.primary, live.pollMs)
  const loaded = new Loaded(config, databases)
  const snapshots = new Snapshots(databases.primary, config.snapshots, () =>
    loaded.config.apiKeys.some(isPlainKey),
  )
  const app = createFastify(config, log)
  app.addHook('onClose', () => databases.end())
  app.addHook('onClose', () => snapshots.close())
  try {
    const warn = options.warn ?? ((message: string) => app.log.warn(message))
    for (const warning of await checkServed(databases, config)) warn(warning)
    const zones = await checkZones(databases, config)
    await loaded.load(config, warn)
    app.decorate('reload', (next) => loaded.load(next, (message) => app.log.warn(message)))
    const shelf = new ReportShelf(loaded, handlers)
    loaded.routedNames = shelf.handlers.map(({ listing }) => listing.name)

    await app.register(sensible)
    if (config.cors.length > 0) {
      await app.register(cors, {
        origin: config.cors.includes('*') ? '*' : config.cors,
        methods: ['GET', 'HEAD', 'POST', 'DELETE'],
        exposedHeaders: EXPOSED_HEADERS,
        maxAge: 600,
      })
    }
    addErrors(app, explainDatabaseError)
    addShutdown(app)
    refuseOtherSites(app, config)
    const links = new SharedLinks(app, loaded)
    addAuth(app, loaded, links)
    const onStreamEnd = addMetrics(app, databases, hub, snapshots)
    const { streams: maxStreams, stallMs, shutdownGraceMs } = limits
    await app.register(rowstream, {
      maxStreams,
      stallMs,
      maxRecordLength: limits.recordLength,
      shutdownGraceMs,
      maxWatchBytes: limits.watchBytes,
      maxWatchTotalBytes: limits.watchTotalBytes,
      heartbeatMs: live.heartbeatMs,
      compress: config.compress,
      onStreamEnd,
    })
    addRequestContext(app, databases, loaded, zones)
    addQueryBodies(app, stallMs)

    addHealth(app, databases)
    addOpenApi(app, loaded, shelf, snapshots)
    addPages(app)
    tableRoutes(app, config.schemas, zones.timeZone)
    partRoutes(app)
    snapshotRoutes(app, snapshots)
    importRoutes(app, config.allowImport)
    reportRoutes(app, shelf)
    linkRoutes(app, links, shelf)
    liveRoutes(app, hub)
    app.get('/watch', { stream: true, config: { carriesUrls: true } }, watchAll)
    await app.ready()
    return app
  } catch (error) {
    await app.close()
    throw error
  }
}

function createFastify(
  { logLevel: level, trustProxy }: Config,
  stream: NonNullable<AppOptions['log']>,
): FastifyInstance {
  const instance = randomBytes(4).toString('hex')
  let requests = 0
  const app = Fastify({
    logger: { level, stream },
    trustProxy: trustProxy.length > 0 && trustProxy,
    // A stream logs one line as it ends.
    logController: new LogController({ disableRequestLogging: true }),
    childLoggerFactory: (logger, { reqId }, _options, { method, url }) =>
      new RequestLog(logger, { method, path: loggedPath(url), reqId }),
    genReqId: () => `${instance}-${(requests++).toString(36)}`,
    frameworkErrors: sendError,
    return503OnClosing: false,
    forceCloseConnections: true,
    // It would also bound the grace period at shutdown.
    pluginTimeout: 0,
    // Filters and `_after` make long URLs.
    http: { maxHeaderSize: 64 * 1024 },
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 1024 },
    ajv: { customOptions: { removeAdditional: false } },
  })
  return app.addHook('onRequest', (request, reply, done) => {
    reply.header('x-request-id', request.id).header('x-content-type-options', 'nosniff')
    noteRequest(request)
    done()
  })
}
