import type { FastifyInstance } from 'fastify'
import { RowstreamError, shown } from '../core/errors.js'
import { type ListedReport, listedReport } from './listings.js'
import { onlyValue } from '../core/query/pairs.js'
import { permittedReports, type Report, readReport } from '../db/reports/report.js'
import type { Scope } from '../db/connection/scope.js'
import type { Named } from './tables.js'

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
    private readonly saved: readonly Report[],
    handlers: readonly HandlerReport[],
  ) {
    this.handlers = handlers.filter(
      ({ listing }) => !saved.some(({ name }) => name === listing.name),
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
    const saved = await scope.read((link) => permittedReports(link, this.saved, signal))
    return [...handlers.map(({ listing }) => listing), ...saved.map(listedReport)]
  }

  find(name: string): Report {
    const report = this.saved.find((candidate) => candidate.name === name.normalize())
    if (report) return report
    throw new RowstreamError('UNKNOWN_REPORT', `There is no report ${shown(name)}.`, {
      hint: 'GET /reports lists them.',
    })
  }
}

export function reportRoutes(app: FastifyInstance, shelf: ReportShelf): void {
  app.get('/reports', { stream: true }, ({ scope }, { signal }) => shelf.list(scope, signal))

  app.get<Named>('/reports/:name', { stream: true }, ({ scope, params, pairs }, reply) => {
    const report = shelf.find(params.name)
    const names = report.parameters.map(({ name }) => name)
    const values = new Map(names.map((name) => [name, onlyValue(pairs, name)]))
    return readReport(scope, report, values, reply.wantedRows({ except: names }))
  })

  for (const { addRoute } of shelf.handlers) addRoute(app)
}
