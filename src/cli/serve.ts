import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { buildApp } from '../server/app.js'
import {
  type Config,
  hasCredentials,
  loadConfig,
  unknownVariables,
} from '../server/config/config.js'
import { FLAG_SETTINGS, type FlagSetting } from '../server/config/settings.js'
import { type Command, interruption, type Option, warn } from './command.js'
import { onHangup } from './hangups.js'

const MIN_SECRET_BYTES = 32

const VALUE_NAMES: Record<string, string | undefined> = { text: 'VALUE', path: 'DIR', integer: 'N' }

function optionOf(setting: FlagSetting): Option {
  const { flag, type, list, help } = setting
  return { flag, value: VALUE_NAMES[type], multiple: list, help: help + defaultNote(setting) }
}

function defaultNote({ flag, default: fallback }: FlagSetting): string {
  if (fallback === true) return ` (--no-${flag} turns it off)`
  // An empty list is as good as none.
  return fallback && String(fallback) ? ` (default: ${fallback})` : ''
}

export const command: Command = {
  arguments: [],
  options: [
    ...FLAG_SETTINGS.map(optionOf),
    { flag: 'config', value: 'FILE', help: 'JSON file of settings' },
  ],
  async run(_, flags) {
    const config = loadConfig(flags, process.env)
    for (const warning of warnings(config)) warn(warning)
    const stopping = interruption()
    const demo = config.db
      ? undefined
      : await (await import('./demo.js')).startDemo(config, stopping)
    const withDemo = (given: Config): Config & { db: string } => ({
      ...given,
      db: (given.db ?? demo?.url) as string,
      reports: given.reports ?? demo?.reports,
    })
    const building = buildApp(withDemo(config), { handlers: demo?.handlers, warn })
    onHangup(() => reload(building, () => withDemo(loadConfig(flags, process.env))))
    let app: FastifyInstance | undefined
    try {
      app = await building
      console.log(banner(await listen(app, config), config, demo !== undefined))
      if (!stopping.aborted) await once(stopping, 'abort')
    } finally {
      await app?.close()
      await demo?.stop()
    }
  },
}

async function reload(building: Promise<FastifyInstance>, readConfig: () => Config): Promise<void> {
  const app = await building.catch(() => undefined)
  try {
    const config = readConfig()
    await app?.reload(config)
    for (const warning of warnings(config)) app?.log.warn(warning)
    app?.log.info('reloaded')
  } catch (error) {
    app?.log.error({ reason: (error as Error).message }, 'reload failed, and nothing has changed')
  }
}

function warnings({ jwt }: Config): string[] {
  const found = unknownVariables(process.env).map((name) => `${name} is not a setting.`)
  if (jwt.secret.some((secret) => Buffer.byteLength(secret) < MIN_SECRET_BYTES)) {
    found.push(`a JWT secret of less than ${MIN_SECRET_BYTES} bytes can be guessed from any token.`)
  }
  if (jwt.jwksUrl && !jwt.audience) {
    found.push(
      '--jwks-url without --jwt-audience accepts tokens that their issuer made for other services.',
    )
  }
  return found
}

async function listen(app: FastifyInstance, { host, port }: Config): Promise<string> {
  await app.listen({ host, port }).catch((error: NodeJS.ErrnoException) => {
    throw new Error(
      error.code === 'EADDRINUSE'
        ? `Port ${port} is in use. Choose another with --port.`
        : `Cannot listen on ${host}:${port} (${error.code}).`,
    )
  })
  const address = app.server.address() as AddressInfo
  return `http://${hostInUrl(host)}:${address.port}`
}

function hostInUrl(host: string): string {
  const isEveryAddress = host === '0.0.0.0' || host === '::'
  if (isEveryAddress) return '127.0.0.1'
  return host.includes(':') ? `[${host}]` : host
}

function banner(origin: string, config: Config, demo: boolean): string {
  const curl = hasCredentials(config) ? 'curl -H "Authorization: Bearer $TOKEN"' : 'curl'
  const table = demo ? 'orders' : 'NAME'
  const examples = [
    `${origin}/tables`,
    `-H 'Accept: application/x-ndjson' '${origin}/tables/${table}?limit=5'`,
  ]
  if (demo) {
    examples.push(
      `-o orders.json ${origin}/tables/orders`,
      `'${origin}/reports/daily-revenue?_format=csv'`,
      `-N '${origin}/live/page_views?_from=now'`,
    )
  }
  return [
    `Rowstream is listening on ${origin}`,
    'Open that in a browser for the dashboard, or try:',
    ...examples.map((rest) => `  ${curl} ${rest}`),
  ].join('\n')
}
