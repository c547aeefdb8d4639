import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { finished } from 'node:stream/promises'
import { promisify } from 'node:util'

/** Whom PostgreSQL's programs run as. Empty for this process's own user. */
export interface Account {
  uid?: number
  gid?: number
}

const execute = promisify(execFile)
/** The id that most systems give to `nobody`. */
const NOBODY = 65534
/** How long to wait for the rest of a failed program's message. */
const LAST_WORDS_MS = 1000

/** PostgreSQL refuses to run as root, so root borrows an account that is there already. */
export async function findAccount(): Promise<Account> {
  if (process.getuid?.() !== 0) return {}
  for (const name of ['postgres', 'nobody']) {
    const ids = await Promise.all(['-u', '-g'].map((flag) => execute('id', [flag, name]))).catch(
      () => undefined,
    )
    if (ids) return { uid: Number(ids[0].stdout), gid: Number(ids[1].stdout) }
  }
  return { uid: NOBODY, gid: NOBODY }
}

/** Whether the account can run a file or enter a folder. */
export async function canReach(account: Account, target: string): Promise<boolean> {
  if (account.uid === undefined) return true
  try {
    await execute('test', ['-x', target], { ...account, cwd: '/' })
    return true
  } catch {
    return false
  }
}

/**
 * Waits for the program's exit, and not for its pipes to close: on Windows, the server that
 * `pg_ctl start` leaves running inherits them.
 */
export async function runAs(
  account: Account,
  program: string,
  args: readonly string[],
): Promise<void> {
  // PGDATA, PGPORT and the like are meant for some other server.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !name.startsWith('PG')),
  )
  const child = spawn(program, args, {
    ...account,
    cwd: '/',
    env: { ...env, LC_ALL: 'C' },
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  let message = ''
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    message += text
  })
  try {
    const [code] = await once(child, 'exit')
    if (code === 0) return
    await finished(child.stderr, { signal: AbortSignal.timeout(LAST_WORDS_MS) }).catch(() => {})
    throw new Error(`Command failed: ${[program, ...args].join(' ')}\n${message}`)
  } finally {
    child.stderr.destroy()
  }
}
