import type { FastifyInstance, RouteOptions } from 'fastify'
import { checkOptions, names, onOrOff, rule, type Rules } from '../../core/options.js'
import { OPTION_RULES, type RowstreamOptions } from './open-streams.js'
import type { StreamOptions } from './route-types.js'

/** What `app.register()` takes for itself, and passes on. */
const REGISTER_OPTIONS = ['prefix', 'logLevel', 'logSerializers']

export function checkPluginOptions(
  app: FastifyInstance,
  given: RowstreamOptions,
): RowstreamOptions {
  const owner = 'the plugin rowstream'
  const options = checkOptions(given, OPTION_RULES, owner)
  warnOfUnknown(app, given, [...Object.keys(OPTION_RULES), ...REGISTER_OPTIONS], owner)
  return options
}

/** ArkType's schemas are functions. */
const aSchema = rule('a schema', (value) => {
  return ['object', 'function', 'boolean'].includes(typeof value) && !Array.isArray(value)
})

const RULES: Rules<StreamOptions> = { item: aSchema, key: names, body: aSchema, expose: onOrOff }

/** Leaves `route.stream` as `true`, checked options or `undefined`. */
export function checkStreamOption(app: FastifyInstance, route: RouteOptions): void {
  const { stream, url } = route
  if (stream === undefined || stream === true) return
  const owner = `the stream option of ${url}`
  if (typeof stream !== 'object' || stream === null) {
    route.stream = onOrOff(stream ?? false, `stream option of ${url}`) ? true : undefined
    return
  }
  route.stream = checkOptions<StreamOptions>(stream, RULES, owner)
  // Fastify makes a HEAD route of each GET route.
  if (route.method !== 'HEAD') warnOfUnknown(app, stream, Object.keys(RULES), owner)
}

/** They are not refused, since an application may give several plugins the same options. */
function warnOfUnknown(
  app: FastifyInstance,
  options: object,
  known: readonly string[],
  owner: string,
): void {
  for (const name of Object.keys(options)) {
    if (!known.includes(name)) app.log.warn(`In ${owner}, ${name} is unknown, and is ignored.`)
  }
}
