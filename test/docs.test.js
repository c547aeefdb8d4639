// In the docs, `console` blocks are commands with their output, in which … stands for anything.
// They run in the order of their page, as do `ts` blocks and scripts that start with #!. A server
// that an example starts stays up until the page starts another. The demo's database stands in for
// the reader's own. A block with a name after its language is saved as that file.
// system/recipes.test.js runs the `python`, `js` and `jsx` blocks.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import path from 'node:path'
import pg from 'pg'
import t from 'tap'
import { freePort } from '../dist/db/embedded/start-embedded.js'
import { loadConfig } from '../dist/src/server/config/config.js'
import { STATUS } from '../dist/src/plugin/http-error.js'
import { SETTINGS } from '../dist/src/server/config/settings.js'
import { scratchFolder } from './support/files.js'
import { request } from './support/http.js'
import { listening, MAIN, serve, start } from './support/process.js'
import { SECRET } from './support/server.js'
import { waitFor } from './support/wait.js'

const PAGES = Object.fromEntries(
  [
    'README.md',
    ...readdirSync('docs')
      .filter((name) => name.endsWith('.md'))
      // Its examples add rows to the demo, which those of other pages count.
      .sort((a, b) => (a === 'import.md') - (b === 'import.md'))
      .map((name) => `docs/${name}`),
  ].map((file) => [file, readFileSync(file, 'utf8')]),
)
/** The SQL of other pages is run at the end, and rolled back. */
const BUILD_ON_THEIR_SQL = ['docs/getting-started.md', 'docs/querying.md', 'docs/publishing.md']
const allBlocksOf = (text) =>
  [...text.matchAll(/^```(\w+)(?: (\S+))?\n([^]*?)^```/gm)].map(([, language, name, source]) => ({
    language,
    name,
    source,
  }))
const blocksOf = (text, language) =>
  allBlocksOf(text)
    .filter((block) => block.language === language)
    .map((block) => block.source)

const cwd = scratchFolder({ 'package.json': '{"type":"module"}' })
mkdirSync(`${cwd}/node_modules`)
for (const name of [
  'fastify',
  'kysely',
  'pg',
  'typebox',
  'zod',
  'fastify-type-provider-zod',
  '@duckdb',
  '@fastify',
  '@opentelemetry',
  '@types',
])
  symlinkSync(path.resolve('node_modules', name), `${cwd}/node_modules/${name}`)
symlinkSync(process.cwd(), `${cwd}/node_modules/rowstream`)
const demo = await serve(['--allow-import', '--link-secret', SECRET], { cwd })
t.teardown(() => demo.stop())
const appPort = await freePort()
const here = (text) =>
  text.replaceAll('http://127.0.0.1:3000', demo.origin).replace(/\b(8080|3001)\b/g, appPort)

async function shell(command, env) {
  const script = `exec 2>&1; curl() { command curl -s "$@"; }; ${here(command).replaceAll('npx rowstream', `node ${MAIN}`)}`
  return (await start('sh', ['-c', script], { cwd, env }).ended).stdout.replaceAll('\r', '').trim()
}
const env = {
  DATABASE_URL: await shell(
    `${/export DATABASE_URL.*/.exec(PAGES['docs/operation.md'])[0]}; echo $DATABASE_URL`,
  ),
}
const programsOf = (file) =>
  blocksOf(PAGES[file], 'ts').map((source, index) => ({
    name: `${path.basename(file, '.md')}-${index}`,
    source,
  }))

/** What an example that listens answers at `route`, once it is up. */
function answerAt(route) {
  return waitFor(() => request(`http://localhost:${appPort}${route}`).catch(() => undefined))
}

/** Starts a `rowstream serve` command, on the demo's database in place of the guide's. */
function startServer(command) {
  const { host, pathname } = new URL(env.DATABASE_URL)
  const script = here(command)
    .replace('localhost:5432/shop', host + pathname)
    .replace('npx rowstream', `node ${MAIN}`)
  return listening(start('sh', ['-c', `exec env ${script}`], { cwd }))
}

function patternOf(output) {
  const pieces = output
    .trim()
    .split('…')
    .map((piece) => piece.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'))
  return new RegExp(`^${pieces.join('[^]*?')}$`)
}

async function runSql(sql) {
  const client = new pg.Client(env.DATABASE_URL)
  await client.connect()
  await client.query(sql).finally(() => client.end())
}

/** Runs the examples of a page from top to bottom. */
async function runExamples(t, file) {
  const programs = programsOf(file)
  let server
  t.teardown(() => server?.stop())

  async function runProgram({ name, source }) {
    const run = () => start(process.execPath, [`${name}.js`], { cwd, env })
    if (!source.includes('.listen(') || source.includes("'node:test'"))
      return t.match(await run().ended, { code: 0, stdout: /./ }, name)
    await server?.stop()
    server = run()
    const route = /\.get\('([^']+)'/.exec(source)?.[1]
    if (route) t.match(await answerAt(route), { status: 200, complete: true, text: /./ }, name)
    // Without a GET route, the commands that follow it are its test.
    else await answerAt('/')
  }

  async function runCommand(command, output) {
    if (!command.includes('npx rowstream serve'))
      return t.match(await shell(command, env), patternOf(output), command)
    await server?.stop()
    server = await startServer(command)
    t.match(server.stdout.trim(), patternOf(here(output)), command)
  }

  for (const { language, name, source } of allBlocksOf(PAGES[file])) {
    if (name) writeFileSync(`${cwd}/${name}`, source)
    if (language === 'ts') await runProgram(programs.shift())
    if (language === 'sql' && BUILD_ON_THEIR_SQL.includes(file)) await runSql(source)
    if (source.startsWith('#!/bin/sh'))
      t.match(await shell(`(${source}); echo "exit $?"`, env), /exit 0$/, 'the script')
    if (language !== 'console') continue
    for (const [, command, output] of source.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm))
      await runCommand(command, output)
  }
}

/** The examples in the client's doc comments, as one program. They are compiled and not run. */
function clientComments() {
  const examples = readdirSync('src/client').flatMap((name) =>
    blocksOf(readFileSync(`src/client/${name}`, 'utf8').replace(/^ *\* ?/gm, ''), 'ts'),
  )
  const source = `
    import { apiKey, basicAuth, bearer, createClient, StreamError } from 'rowstream/client'
    import type { Client, ClientOptions, EventOptions, EventStream, LiveOptions } from 'rowstream/client'
    import type { ManyOptions, Mutator, RowOptions, WatchOptions } from 'rowstream/client'
    import type { WatchAllOptions, WatchStatus } from 'rowstream/client'
    declare const client: Client
    declare const events: EventStream
    ${examples.map((example) => `{\n${example}}`).join('\n')}`
  return { name: 'client-comments', source }
}

t.test('the TypeScript examples compile', async (t) => {
  const files = [...Object.keys(PAGES).flatMap(programsOf), clientComments()].map(
    ({ name, source }) => (writeFileSync(`${cwd}/${name}.ts`, here(source)), `${name}.ts`),
  )
  const options = [
    '--strict',
    '--exactOptionalPropertyTypes',
    '--noUncheckedIndexedAccess',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    '--types',
    'node',
  ]
  t.strictSame(
    await start(
      process.execPath,
      [path.resolve('node_modules/typescript/bin/tsc'), ...options, ...files],
      { cwd },
    ).ended,
    { code: 0, stdout: '', stderr: '' },
  )
})

/** By GitHub's rule, which drops punctuation. */
const anchorsOf = (page) =>
  [...page.matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

for (const [file, text] of Object.entries(PAGES)) {
  t.test(`the examples and links of ${file} work`, async (t) => {
    await runExamples(t, file)
    for (const [, target, anchor] of text.matchAll(/\]\(([^)#:]*)(?:#([\w-]+))?\)/g)) {
      const linked = target ? path.join(path.dirname(file), target) : file
      t.ok(
        anchor ? anchorsOf(PAGES[linked]).includes(anchor) : existsSync(linked),
        `${linked} ${anchor ?? ''}`,
      )
    }
  })
}

t.test('the sample report, policy and configuration are real', async (t) => {
  t.equal(
    blocksOf(PAGES['docs/reports.md'], 'sql')[0],
    readFileSync('examples/reports/paid-orders.sql', 'utf8'),
  )
  t.equal(
    loadConfig(
      { config: `${scratchFolder({ c: blocksOf(PAGES['docs/operation.md'], 'json')[0] })}/c` },
      {},
    ).limits.streams,
    200,
  )
  const client = new pg.Client(env.DATABASE_URL)
  await client.connect()
  const sql = ['security', 'operation', 'live'].flatMap((name) =>
    blocksOf(PAGES[`docs/${name}.md`], 'sql'),
  )
  await client.query(
    `begin; ${sql.join('')} set session authorization rowstream; set role customer; set request.jwt.claims = '{"sub":"7"}'`,
  )
  t.strictSame((await client.query('select distinct customer_id from orders')).rows, [
    { customer_id: 7 },
  ])
  await client.end()
})

t.test('every flag in a command that starts a server is a setting', async (t) => {
  const commands = Object.values(PAGES)
    .join('')
    .match(/(?:npx rowstream serve|npm start --) [^`#\n]*/g)
  const flags = new Set(commands.join(' ').match(/(?<= --)[\w-]+/g))
  const known = ['config', ...SETTINGS.map(({ flag }) => flag)]
  t.ok(flags.has('replica'))
  t.strictSame(
    [...flags].filter((flag) => !known.includes(flag)),
    [],
  )
})

t.test('every error code and setting is documented', async (t) => {
  for (const [code, status] of Object.entries(STATUS))
    t.match(PAGES['docs/errors.md'], `| ${status} | \`${code}\` |`)
  for (const { flag, path, default: fallback } of SETTINGS) {
    t.match(
      PAGES['docs/operation.md'],
      `|${flag ? ` \`--${flag}\`` : ''} | \`${path}\` |${typeof fallback === 'number' ? ` ${fallback} |` : ''}`,
    )
  }
})
