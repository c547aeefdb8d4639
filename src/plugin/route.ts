import type { FastifyBaseLogger, FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import type { Compression, RouteSchemas } from './features.js'
import { type Offer, offerOf } from './negotiate.js'
import { type OpenStreams, openStreams } from './open-streams.js'
import type { StreamOptions } from './options.js'

const OF_RESPONSES = ['item', 'key', 'expose', 'formats', 'filename', 'columns'] as const

/** What the plugin knows of one route. */
export class Route {
  /** Its `stream` option, if that is about its responses. It may then return arrays and envelopes. */
  readonly declared: StreamOptions | undefined
  readonly offer: Offer
  readonly schemas: RouteSchemas | undefined
  readonly #warnings = new Set<string>()

  constructor(
    private readonly app: FastifyInstance,
    readonly options: RouteOptions,
  ) {
    const stream = options.stream === true ? {} : options.stream
    const streamsOnlyBody = stream?.body && !OF_RESPONSES.some((name) => stream[name])
    this.declared = streamsOnlyBody ? undefined : stream
    this.offer = offerOf(stream?.formats)
    this.schemas = this.streams.features.schemas?.(app, options, this.declared)
  }

  /** Asked anew, because the route's scope may still register the plugin with other options. */
  get streams(): OpenStreams {
    return openStreams(this.app)
  }

  /** The query parameters that its querystring schema declares. */
  parameters(request: FastifyRequest): readonly string[] {
    return this.schemas?.parameters(request) ?? []
  }

  /** Nothing if the plugin or the route has turned it off. */
  get compression(): Compression | undefined {
    const { options, features } = this.streams
    const { compression } = features
    return options.compress && compression?.isAllowed(this.options) ? compression : undefined
  }

  warnOnce(log: FastifyBaseLogger, message: string): void {
    if (!this.#warnings.has(message)) log.warn(message)
    this.#warnings.add(message)
  }
}
