import Fastify from 'fastify'
import { SignJWT } from 'jose'
import { buildApp } from '../../dist/src/server/app.js'
import { loadConfig } from '../../dist/src/server/config/config.js'
import rowstream from '../../dist/src/index.js'
import { atEnd } from './database.js'
import { callers } from './http.js'

async function listen(app, port = 0) {
  atEnd(() => app.close())
  return { app, ...callers(await app.listen({ host: '127.0.0.1', port })) }
}

/** The server, in this process, with flags as on the command line. */
export async function startServer({ url }, flags = {}) {
  const logs = []
  const config = loadConfig({ db: url, port: 0, 'shutdown-grace-ms': 0, ...flags }, {})
  return {
    logs,
    ...(await listen(
      await buildApp(config, { log: { write: (line) => logs.push(JSON.parse(line)) } }),
      config.port,
    )),
  }
}

/** A user's own application with the plugin. */
export async function startApp(addRoutes, options) {
  const app = Fastify({ forceCloseConnections: true })
  await app.register(rowstream, options)
  await addRoutes(app)
  return listen(app)
}

export const SECRET = 'a secret of at least thirty-two bytes'
export const sign = (claims, secret = SECRET) =>
  new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret))
export const bearerOf = async (claims, secret) => ({
  authorization: `Bearer ${await sign(claims, secret)}`,
})
