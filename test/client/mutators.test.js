import t from 'tap'
import { apiKey, basicAuth, bearer, createClient } from '../../dist/src/client/index.js'
import { startApp } from '../support/server.js'
import { collect } from '../support/wait.js'

const app = await startApp((app) => {
  app.get('/echo', { stream: true }, ({ headers, query }) => [{ ...headers, ...query }])
  app.get('/guarded', { stream: true }, ({ headers }, reply) =>
    headers.authorization === 'Bearer fresh' ? ['in'] : reply.code(401).send(),
  )
})
const read = (path, ...mutators) =>
  collect(createClient({ baseUrl: app.origin, mutators }).rows(path))

t.test(
  'mutators run lowest order first, equal ones in sequence, and unordered ones last',
  async (t) => {
    const step = (name, order) => ({
      order,
      mutate: async ({ url }) => url.searchParams.append('steps', name),
    })
    const [{ steps }] = await read(
      '/echo',
      step('e'),
      step('c', 5),
      step('f'),
      step('a', -1),
      step('d', 5),
      step('b', 0),
    )
    t.equal(steps.join(''), 'abcdef')
  },
)

t.test('a key and Basic credentials are sent', async (t) => {
  t.match(await read('/echo', apiKey('k'), basicAuth('zoë', 'p:w')), [
    { 'x-api-key': 'k', authorization: `Basic ${Buffer.from('zoë:p:w').toString('base64')}` },
  ])
})

t.test(
  'a 401 refreshes the token once for all streams, and a second 401 is an error',
  async (t) => {
    let refreshes = 0
    const token = bearer('stale', async () => (refreshes++, 'fresh'))
    t.strictSame(await Promise.all([1, 2, 3].map(() => read('/guarded', token))), [
      ['in'],
      ['in'],
      ['in'],
    ])
    t.equal(refreshes, 1)
    await t.rejects(
      read(
        '/guarded',
        bearer('stale', () => 'still stale'),
      ),
      { status: 401 },
    )
    await t.rejects(read('/guarded', bearer('stale')), { status: 401 })
  },
)
