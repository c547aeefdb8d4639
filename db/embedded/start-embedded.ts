import { once } from 'node:events'
import { readFile, rm } from 'node:fs/promises'
import net from 'node:net'
import path from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { runAs } from './account.js'
import type { DownloadOptions } from './find-package.js'
import { install, type Installation } from './installation.js'

interface EmbeddedPostgres {
  url: string
  stop(): Promise<void>
}

const START_ATTEMPTS = 40
const ATTEMPT_INTERVAL_MS = 250
const LOG_LINES_SHOWN = 3
/**
 * The advisory lock that the owning process holds. It dies with that process, which no lock file
 * does.
 */
const OWNER_LOCK = 0x726f7773

/**
 * Runs a real PostgreSQL on loopback with its data in `folder`, or takes over the one that a killed
 * process left running.
 */
export async function startEmbedded(
  folder: string,
  settings: Record<string, string> = {},
  download: DownloadOptions = {},
): Promise<EmbeddedPostgres> {
  const installation = await install(folder, download)
  const { account, pgCtl, cluster } = installation
  const { url, owner } = await reach(installation, settings)
  const { rows } = await owner.query<{ locked: boolean }>(
    `select pg_try_advisory_lock(${OWNER_LOCK}) as locked`,
  )
  if (!rows[0].locked) {
    await owner.end()
    throw new Error(
      `Another rowstream is using the data folder ${folder}. ` +
        'Stop it, or give this one its own with --data.',
    )
  }
  return {
    url,
    async stop() {
      await owner.end()
      if (await postmaster(cluster)) {
        await runAs(account, pgCtl, ['stop', '-D', cluster, '-m', 'fast'])
      }
    },
  }
}

async function reach(
  { account, pgCtl, cluster, password }: Installation,
  settings: Record<string, string>,
): Promise<{ url: string; owner: pg.Client }> {
  const log = path.join(cluster, 'server.log')
  for (let attempt = 0; attempt < START_ATTEMPTS; attempt++) {
    let port = (await postmaster(cluster))?.port
    if (port === undefined) {
      port = await freePort()
      const all = { ...settings, port, listen_addresses: '127.0.0.1', unix_socket_directories: '' }
      const options = Object.entries(all)
        .map(([name, value]) => `-c ${name}=${value}`)
        .join(' ')
      await rm(path.join(cluster, 'postmaster.pid'), { force: true })
      await rm(log, { force: true })
      // It fails while the backends of a killed server are still on their way out; the next attempt
      // finds them gone.
      await runAs(account, pgCtl, ['start', '-w', '-D', cluster, '-l', log, '-o', options]).catch(
        () => {},
      )
    }
    const url = `postgres://postgres:${password}@127.0.0.1:${port}/postgres`
    const owner = new pg.Client({
      connectionString: url,
      ssl: false,
      application_name: 'rowstream owner',
    }).on('error', () => {})
    try {
      await owner.connect()
      return { url, owner }
    } catch {
      await sleep(ATTEMPT_INTERVAL_MS)
    }
  }
  const logged = await readFile(log, 'utf8').catch(() => '')
  const lastWords = logged.trim().split('\n').slice(-LOG_LINES_SHOWN).join('\n')
  throw new Error(`The embedded PostgreSQL did not start. Its log, ${log}, ends:\n${lastWords}`)
}

/** The server that the cluster's pid file names, if it is alive. */
async function postmaster(cluster: string): Promise<{ port: number } | undefined> {
  try {
    const pidFile = await readFile(path.join(cluster, 'postmaster.pid'), 'utf8')
    const [pid, , , port] = pidFile.split('\n')
    if (!(Number(pid) > 0)) return undefined
    // Signal 0 does nothing, but throws if there is no such process.
    process.kill(Number(pid), 0)
    // The pid may be a zombie's, or after a reboot another program's.
    if (process.platform === 'linux') {
      const commandLine = await readFile(`/proc/${pid}/cmdline`, 'utf8')
      if (!commandLine.includes(cluster)) return undefined
    }
    return { port: Number(port) }
  } catch {
    return undefined
  }
}

export async function freePort(): Promise<number> {
  const server = net.createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as net.AddressInfo
  await once(server.close(), 'close')
  return port
}
