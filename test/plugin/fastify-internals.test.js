// The private parts of Fastify that the plugin reads. docs/architecture.md lists them.
import Fastify from 'fastify'
import t from 'tap'
import { hooksOf } from '../../dist/src/plugin/route-hooks.js'
import { hasOwnCompiler } from '../../dist/src/schema/own-compiler.js'

t.test("route-hooks.ts: a request's context lists the hooks of its scopes", async (t) => {
  const app = Fastify()
  const calls = []
  for (const name of ['onError', 'preSerialization']) {
    app.addHook(name, async () => void calls.push(`outer ${name}`))
  }
  app.get('/', { onError: async () => void calls.push('own onError') }, async (request) => {
    for (const name of ['onError', 'preSerialization']) {
      for (const hook of hooksOf(request, name)) await hook()
    }
    return 'done'
  })
  t.equal((await app.inject('/')).body, 'done')
  t.strictSame(calls, ['outer onError', 'own onError', 'outer preSerialization'])
})

t.test("own-compiler.ts: an instance tells its own compiler from Fastify's", async (t) => {
  const schema = { response: { 200: { type: 'string' } } }
  const plain = Fastify().get('/', { schema }, () => '')
  const custom = Fastify().setSerializerCompiler(() => String)
  await Promise.all([plain.ready(), custom.ready()])
  t.type(plain.serializerCompiler, 'function')
  t.strictSame([hasOwnCompiler(plain, {}), hasOwnCompiler(custom, {})], [false, true])
})
