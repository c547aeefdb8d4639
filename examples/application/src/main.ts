import { readFile } from 'node:fs/promises'
import Fastify from 'fastify'
import rowstream from 'rowstream'
import { downloads } from './downloads.js'
import { routes } from './routes.js'

async function main(): Promise<void> {
  const app = Fastify({ logger: { level: 'warn' } })
  await app.register(rowstream)
  await app.register(routes)
  await app.register(downloads)

  app.get('/', async (_request, reply) =>
    reply.type('text/html').send(await readFile('public/index.html')),
  )
  app.get('/page.js', async (_request, reply) =>
    reply.type('text/javascript').send(await readFile('dist/public/page.js')),
  )

  const origin = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 8080) })
  console.log(`The example is listening on ${origin}`)
}

void main()
