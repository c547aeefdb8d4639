import type { FastifyInstance, RouteOptions } from 'fastify'
import { RowstreamError, shown } from '../core/errors.js'
import { type ListedReport, listedReport } from './listings.js'
import { onlyValue } from '../core/query/pairs.js'
import { permittedReports, type Report, readReport } from '../db/reports/report.js'
import type { Scope } from '../db/catalog/scope.js'
import { formatNamed, FORMATS } from '../src/formats/index.js'
import { splitExtension, type Target } from './extensions.js'
import { addRead } from './reads.js'

/** A report that is a route of its own. */
export interface HandlerReport {
  listing: ListedReport
  /** The tables that a caller must be able to read. */
  tables: readonly string[]
  /** Adds the route `/reports/NAME`. */
  addRoute(app: FastifyInstance): void
}

/** All of a server's reports. A file takes the place of a handler of the same name. */
export class ReportShelf {
  readonly handlers: readonly HandlerReport[]

  constructor(
    /** Its reports may be replaced. */
    private readonly loaded: { readonly reports: readonly Report[] },
    handlers: readonly HandlerReport[],
  ) {
    this.handlers = handlers.filter(
      ({ listing }) => !loaded.reports.some(({ name }) => name === listing.name),
    )
  }

  /** Those that the caller may run. */
  async list(scope: Scope, signal: AbortSignal): Promise<ListedReport[]> {
    const readable: string[] = []
    if (this.handlers.length > 0) {
      for await (const { name } of scope.eachTable(signal)) readable.push(name)
    }
    const handlers = this.handlers.filter(({ tables }) =>
      tables.every((name) => readable.includes(name)),
    )
    const saved = await scope.read((executor) =>
      permittedReports(executor, this.#savedFor(scope.role), signal),
    )
    const served = saved.map((report) => ({
      ...report,
      parameters: report.parameters.map((parameter) => scope.asServed(parameter)),
      columns: report.columns.map((column) => scope.asServed(column)),
    }))
    return [...handlers.map(({ listing }) => listing), ...served.map(listedReport)]
  }

  has(name: string, role?: string): boolean {
    const listings = [...this.#savedFor(role), ...this.handlers.map(({ listing }) => listing)]
    return listings.some((listing) => listing.name === name.normalize())
  }

  target(segment: string, role: string | undefined): Target {
    const split = splitExtension(segment)
    return split && !this.has(segment, role) ? split : { name: segment }
  }

  find(name: string, role: string | undefined): Report {
    const report = this.#savedFor(role).find((candidate) => candidate.name === name.normalize())
    if (report) return report
    throw new RowstreamError('UNKNOWN_REPORT', `There is no report ${shown(name)}.`, {
      hint: 'GET /reports lists them.',
    })
  }

  #savedFor(role: string | undefined): readonly Report[] {
    return this.loaded.reports.filter(
      ({ roles }) => role === undefined || !roles || roles.includes(role),
    )
  }
}

export function reportRoutes(app: FastifyInstance, shelf: ReportShelf): void {
  app.get('/reports', { stream: true }, ({ scope }, { signal }) => shelf.list(scope, signal))

  const config = { linkable: { collection: 'reports' } } as const
  addRead(app, '/reports/:name', { stream: true, config }, (request, reply) => {
    const { scope, params, pairs } = request
    const { name, format } = request.linkedRead?.target ?? shelf.target(params.name, scope.role)
    const report = shelf.find(name, scope.role)
    request.useExtension(format)
    const names = report.parameters.map(({ name }) => name)
    const values = new Map(
      names.map((name) => {
        const slot = pairs.findIndex(([given]) => given === name)
        return [name, { text: onlyValue(pairs, name), slot }]
      }),
    )
    // A watch outlasts a reload.
    const current = (): Report => shelf.find(name, scope.role)
    return readReport(scope, current, values, reply.wantedRows({ except: names }))
  })

  for (const handler of shelf.handlers) {
    addHandler(app, handler)
    for (const extension of FORMATS.flatMap(({ name, otherName }) =>
      [name, otherName ?? []].flat(),
    )) {
      if (!shelf.has(`${handler.listing.name}.${extension}`)) addHandler(app, handler, extension)
    }
  }
}

/** Adds the handler's routes, with a format's `extension` if there is one. */
function addHandler(app: FastifyInstance, handler: HandlerReport, extension?: string): void {
  const format = extension === undefined ? undefined : formatNamed(extension)
  const { name } = handler.listing
  const url = format ? `/reports/${name}.${extension}` : `/reports/${name}`
  const addAs = (adapt: (route: RouteOptions) => void): void => {
    void app.register(async (scope) => {
      scope.addHook('onRoute', adapt)
      scope.addHook('onRequest', async (request) => request.useExtension(format))
      handler.addRoute(scope)
    })
  }
  addAs((route) => {
    route.url = url
    route.config = { ...route.config, linkable: { collection: 'reports', handler: name } }
  })
  addAs((route) => {
    if (route.method === 'GET') route.method = 'POST'
    route.url = `${url}/query`
    route.config = { ...route.config, queryInBody: true }
  })
}
