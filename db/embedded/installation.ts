import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import {
  chmod,
  chown,
  cp,
  mkdir,
  mkdtemp,
  readFile,
  realpath,
  rename,
  rm,
  symlink,
  writeFile,
} from 'node:fs/promises'
import path from 'node:path'
import { type Account, canReach, findAccount, runAs } from './account.js'
import { type DownloadOptions, findPackage, MAJOR_VERSION } from './find-package.js'

/** For what the borrowed account cannot reach where it is, as under root's private home folder. */
const SHARED_FOLDER = '/var/lib/rowstream'

export interface Installation {
  account: Account
  pgCtl: string
  /** PostgreSQL's data directory. */
  cluster: string
  password: string
}

/**
 * Makes sure that `folder` holds a cluster, as `postgres/`, with its generated password in
 * `postgres/rowstream-password`.
 */
export async function install(folder: string, download: DownloadOptions): Promise<Installation> {
  const account = await findAccount()
  const { initdb, pg_ctl: pgCtl } = await findPrograms(await findPackage(folder, download), account)
  await mkdir(folder, { recursive: true })
  const place = path.resolve(folder, 'postgres')
  if (!existsSync(place)) await createCluster(place, initdb, account)
  const cluster = await realpath(place)
  const version = (await readFile(path.join(cluster, 'PG_VERSION'), 'utf8')).trim()
  if (version !== MAJOR_VERSION) {
    throw new Error(
      `The data folder ${folder} is from PostgreSQL ${version}, and this is ${MAJOR_VERSION}.`,
    )
  }
  return {
    account,
    pgCtl,
    cluster,
    password: await readFile(path.join(cluster, 'rowstream-password'), 'utf8'),
  }
}

/**
 * The package's own class would create a system user as root, and cannot take over a server that
 * outlived its parent.
 */
async function findPrograms(
  entry: URL,
  account: Account,
): Promise<Record<'initdb' | 'pg_ctl', string>> {
  const { default: locate } = (await import(new URL('binary.js', entry).href)) as {
    default(): Promise<Record<'initdb' | 'pg_ctl' | 'postgres', string>>
  }
  const { ensureSymlinks } = (await import(new URL('symlinks.js', entry).href)) as {
    ensureSymlinks(postgres: string, repair: boolean): Promise<void>
  }
  const programs = await locate()
  await ensureSymlinks(programs.postgres, true)
  if (await canReach(account, programs.postgres)) return programs

  const native = path.resolve(programs.postgres, '../..')
  const { version } = JSON.parse(await readFile(path.join(native, '../package.json'), 'utf8')) as {
    version: string
  }
  const copy = path.join(SHARED_FOLDER, `programs-${version}`)
  if (!existsSync(copy)) {
    const draft = await sharedDraft('programs-')
    await cp(native, draft, { recursive: true, verbatimSymlinks: true })
    await chmod(draft, 0o755)
    await rename(draft, copy).catch(() => rm(draft, { recursive: true }))
  }
  return { initdb: path.join(copy, 'bin/initdb'), pg_ctl: path.join(copy, 'bin/pg_ctl') }
}

async function sharedDraft(prefix: string): Promise<string> {
  await mkdir(SHARED_FOLDER, { recursive: true })
  await chmod(SHARED_FOLDER, 0o755)
  return mkdtemp(path.join(SHARED_FOLDER, prefix))
}

/**
 * The cluster gets its name only when it is whole, so a kill half way leaves nothing that a later
 * start trips over.
 */
async function createCluster(place: string, initdb: string, account: Account): Promise<void> {
  const inPlace = await canReach(account, path.dirname(place))
  const draft = inPlace ? await mkdtemp(`${place}-new-`) : await sharedDraft('data-')
  const cluster = path.join(draft, 'postgres')
  const secret = path.join(draft, 'password')
  await writeFile(secret, randomBytes(24).toString('hex'), { mode: 0o600 })
  if (account.uid !== undefined) {
    for (const file of [draft, secret]) await chown(file, account.uid, account.gid as number)
  }
  const options = [
    '--username=postgres',
    '--auth=scram-sha-256',
    '--encoding=UTF8',
    '--locale=C',
    '--locale-provider=builtin',
    '--builtin-locale=C.UTF-8',
  ]
  try {
    await runAs(account, initdb, ['-D', cluster, `--pwfile=${secret}`, ...options])
  } catch (error) {
    await rm(draft, { recursive: true })
    throw error
  }
  await rename(secret, path.join(cluster, 'rowstream-password'))
  // What is there can only be a link to a folder that has been removed.
  await rm(place, { force: true })
  if (!inPlace) return symlink(cluster, place)
  await rename(cluster, place)
  await rm(draft, { recursive: true })
}
