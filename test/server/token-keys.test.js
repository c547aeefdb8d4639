import { once } from 'node:events'
import http from 'node:http'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import t from 'tap'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { cli, serve } from '../support/process.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const role = roleName()
const database = await createDatabase(`create role ${role}`)
const statusOf = async (server, headers) => (await server.get('/tables', headers)).status
const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds

async function listen(handler) {
  const server = http.createServer(handler).listen(0, '127.0.0.1')
  await once(server, 'listening')
  atEnd(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}

const [first, second, stranger] = await Promise.all([1, 2, 3].map(() => generateKeyPair('ES256')))
const keys = await Promise.all([first, second].map(({ publicKey }) => exportJWK(publicKey)))
const jwksUrl = await listen((_, response) => response.end(JSON.stringify({ keys })))

t.test('each of several secrets works, and a secret is never split', async (t) => {
  const old = ' the old secret, which has a comma and spaces '
  const server = await serve(['--db', database.url, '--jwt-secret', old, '--jwt-secret', SECRET])
  t.equal(await statusOf(server, await bearerOf({ role }, old)), 200)
  t.equal(await statusOf(server, await bearerOf({ role }, SECRET)), 200)
  t.equal(await statusOf(server, await bearerOf({ role }, 'spaces')), 401)
  t.notMatch((await server.stop()).stderr, /warning/)
})

t.test('a token without a kid is tried against each public key', async (t) => {
  const server = await startServer(database, { 'jwks-url': jwksUrl })
  const signedBy = async ({ privateKey }) => {
    const token = new SignJWT({ role }).setProtectedHeader({ alg: 'ES256' })
    return { authorization: `Bearer ${await token.sign(privateKey)}` }
  }
  t.equal(await statusOf(server, await signedBy(first)), 200)
  t.equal(await statusOf(server, await signedBy(second)), 200)
  t.equal(await statusOf(server, await signedBy(stranger)), 401)
})

t.test("an issuer's clock may be a little ahead, but no token outlives its exp", async (t) => {
  const server = await startServer(database, { 'jwt-secret': SECRET })
  const ask = async (claims) => server.get('/tables', await bearerOf({ role, ...claims }))
  t.equal((await ask({ nbf: inSeconds(20) })).status, 200)
  t.match((await ask({ nbf: inSeconds(90) })).json, { statusCode: 401, message: /nbf/ })
  t.match((await ask({ exp: inSeconds(-1) })).json, { code: 'TOKEN_EXPIRED' })
})

t.test('the start warns of a missing audience, and of a value that is dropped', async (t) => {
  const issuers = ['--jwt-issuer', 'hunter2', '--jwt-issuer', 'other']
  const server = await serve(['--db', database.url, '--jwks-url', jwksUrl, ...issuers])
  const { stderr } = await server.stop()
  t.match(stderr, /warning: --jwks-url without --jwt-audience/)
  t.match(stderr, /warning: --jwt-issuer takes one value, so only the last one is used/)
  t.notMatch(stderr, /hunter2/)
})

t.test('a header that is given twice is sent with both values', async (t) => {
  const seen = []
  const origin = await listen(({ headers }, response) => {
    seen.push(headers.prefer)
    response.writeHead(404).end()
  })
  await cli(['export', `${origin}/tables/t`, '-o', '-', '-H', 'Prefer: a', '-H', 'Prefer: b'])
  t.strictSame(seen, ['a, b'])
})
