// docs/reference.md must have a row for everything public. docs.test.js checks its links.
import { subscribe } from 'node:diagnostics_channel'
import { readdirSync, readFileSync } from 'node:fs'
import t from 'tap'
import * as client from '../dist/src/client/index.js'
import * as rowstream from '../dist/src/index.js'
import { createDatabase } from './support/database.js'
import { SECRET, startServer } from './support/server.js'

const REFERENCE = readFileSync('docs/reference.md', 'utf8')

const routes = []
subscribe('fastify.initialization', ({ fastify }) => {
  fastify.addHook('onRoute', ({ method, url }) => {
    for (const each of [method].flat()) routes.push(`${each} ${url}`)
  })
})
const server = await startServer(await createDatabase(), {
  'allow-import': true,
  'link-secret': SECRET,
})

const matchesOf = (text, pattern) => [...text.matchAll(pattern)].map(([, match]) => match)
const setOf = (names) => [...new Set(names)].sort()

/** The code spans in the first column of a section's tables, its subsections included. */
function entriesOf(heading) {
  const section = REFERENCE.split(/^## /m).find((text) => text.startsWith(`${heading}\n`))
  return matchesOf(section, /^\| (`.*?) \| /gm).flatMap((cell) => matchesOf(cell, /`(.*?)`/g))
}

/** What a section's entries are called, without their signatures or values. */
const namesOf = (heading) => entriesOf(heading).map((entry) => /^(?:new )?([\w.]*)/.exec(entry)[1])

/** Types do not exist at run time, so they are read from the entry point's source. */
function typesOf(file) {
  const source = readFileSync(file, 'utf8')
  return [
    ...matchesOf(source, /^export type \{([^}]*)\}/gm).flatMap((list) => list.match(/\w+/g)),
    ...matchesOf(source, /[{,]\s*type (\w+)/g),
    ...matchesOf(source, /^export (?:type|interface) (\w+)/gm),
  ]
}

const missingFrom = (heading, names) => names.filter((name) => !namesOf(heading).includes(name))

t.test('every export of rowstream is listed', async (t) => {
  const names = [...Object.keys(rowstream), ...typesOf('src/index.ts')]
  t.ok(names.includes('KeysetOptions'))
  t.strictSame(missingFrom('Exports of rowstream', names), [])
})

t.test('every export and method of the client is listed, and nothing else', async (t) => {
  const methods = Object.keys(client.createClient()).map((name) => `client.${name}`)
  t.strictSame(
    setOf(namesOf('Exports of the client')),
    setOf([...Object.keys(client), ...typesOf('src/client/index.ts'), ...methods]),
  )
})

t.test('every route is listed, and nothing else', async (t) => {
  const served = routes
    .filter((route) => !route.startsWith('HEAD '))
    .map((route) => route.replace(/(?<=\/assets\/).*/, '*'))
  t.strictSame(setOf(entriesOf('Routes')), setOf(served))
})

t.test('every parameter with an underscore is listed', async (t) => {
  const { components } = (await server.get('/openapi.json')).json
  const described = Object.keys(components.parameters).filter((name) => name.startsWith('_'))
  // The OpenAPI document lacks some, such as those that only the server itself puts in a URL.
  const mentioned = readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .flatMap((name) => matchesOf(readFileSync(`docs/${name}`, 'utf8'), /[`?&](_[a-z]+)=/g))
  t.ok(described.includes('_delimiter'))
  t.ok(mentioned.includes('_blocks'))
  t.strictSame(missingFrom('URL parameters', setOf([...described, ...mentioned])), [])
})
