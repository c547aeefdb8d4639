// PostgreSQL 13 and 15, PgBouncer and nginx, each on a free loopback port with its files in a scratch folder.
import { execFileSync } from 'node:child_process'
import { appendFileSync, chownSync, existsSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import path from 'node:path'
import { findAccount, runAs } from '../../dist/db/embedded/account.js'
import { freePort } from '../../dist/db/embedded/start-embedded.js'
import { scratchFolder } from '../support/files.js'
import { needProgram } from '../support/other-versions.js'
import { start } from '../support/process.js'
import { waitFor } from '../support/wait.js'

const PASSWORD = 'only-for-tests'
const POSTGRES_BIN = process.env.POSTGRES_BIN ?? '/usr/lib/postgresql/15/bin'
const account = await findAccount()

export function program(name) {
  const found = [...process.env.PATH.split(path.delimiter), '/usr/sbin']
    .map((folder) => path.join(folder, name))
    .find(existsSync)
  if (!found) throw new Error(`The system tests need ${name}. .ci/run shows how to install it.`)
  return found
}

function ownedFolder(files) {
  const folder = scratchFolder(files)
  if (account.uid !== undefined) chownSync(folder, account.uid, account.gid)
  return folder
}

function programsFolder(version) {
  if (version === '15') return POSTGRES_BIN
  if (version === '13') return path.dirname(needProgram('postgres-13', 'initdb'))
  if (version === 'pgvector') return path.dirname(needProgram('pgvector', 'initdb'))
  throw new Error(`The tests have PostgreSQL 13 and 15 beside the embedded one, not ${version}.`)
}

/** A function that runs one of that version's programs. */
function programsOf(version) {
  const folder = programsFolder(version)
  return (name, ...args) => runAs(account, path.join(folder, name), args)
}

async function run(postgres, data, settings) {
  const port = await freePort()
  const all = { ...settings, port, listen_addresses: '127.0.0.1', unix_socket_directories: '' }
  appendFileSync(
    `${data}/postgresql.conf`,
    Object.entries(all)
      .map(([name, value]) => `${name} = '${value}'\n`)
      .join(''),
  )
  await postgres('pg_ctl', 'start', '-D', data, '-l', `${data}/server.log`)
  return {
    url: `postgres://postgres:${PASSWORD}@127.0.0.1:${port}/postgres`,
    stop: () => postgres('pg_ctl', 'stop', '-D', data, '-m', 'immediate'),
  }
}

/** The settings that turn TLS on, with a new self-signed certificate in `folder`. */
export function tlsSettings(folder = ownedFolder()) {
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost'.split(' ')
  const [key, certificate] = [`${folder}/server.key`, `${folder}/server.crt`]
  execFileSync('openssl', [...request, '-keyout', key, '-out', certificate], {
    ...account,
    cwd: folder,
    stdio: 'ignore',
  })
  return { ssl: 'on', ssl_key_file: key, ssl_cert_file: certificate }
}

/** With `tls`, it also has a self-signed certificate. */
export async function startCluster(settings = {}, { tls = false, version = '15' } = {}) {
  const postgres = programsOf(version)
  const folder = ownedFolder({ password: PASSWORD })
  const data = `${folder}/data`
  await postgres(
    'initdb',
    '-D',
    data,
    '-U',
    'postgres',
    '--auth=scram-sha-256',
    `--pwfile=${folder}/password`,
    '--encoding=UTF8',
    '--locale=C.UTF-8',
    '--no-sync',
  )
  return run(postgres, data, { ...settings, ...(tls && tlsSettings(data)) })
}

export async function startReplica(primaryUrl) {
  const postgres = programsOf('15')
  const data = `${ownedFolder()}/data`
  await postgres(
    'pg_basebackup',
    '-d',
    primaryUrl,
    '-D',
    data,
    '--write-recovery-conf',
    '--checkpoint=fast',
    '--no-sync',
  )
  return run(postgres, data, {})
}

async function daemon(name, args, port) {
  const { stop } = start(program(name), args, { ...account, cwd: '/' })
  await waitFor(
    () =>
      new Promise((resolve) => {
        const socket = net
          .connect(port, '127.0.0.1', () => resolve(socket.destroy()))
          .on('error', () => resolve(false))
      }),
  )
  return () => stop('SIGTERM')
}

/** In transaction mode, with few backends, so that they change hands. */
export async function startPgBouncer(url) {
  const target = new URL(url)
  const port = await freePort()
  const folder = ownedFolder({ users: `"postgres" "${PASSWORD}"` })
  writeFileSync(
    `${folder}/pgbouncer.ini`,
    `[databases]
* = host=127.0.0.1 port=${target.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${folder}/users
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
`,
  )
  return {
    url: Object.assign(target, { port }).href,
    stop: await daemon('pgbouncer', [`${folder}/pgbouncer.ini`], port),
  }
}

/** `config(port)` gives the inside of the `http` block. */
export async function startNginx(config) {
  const port = await freePort()
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${name};`)
    .join(' ')
  const folder = ownedFolder({
    'nginx.conf': `daemon off; pid nginx.pid; events {} http { access_log off; ${paths}\n${config(port)} }`,
  })
  return {
    origin: `http://127.0.0.1:${port}`,
    stop: await daemon('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], port),
  }
}
