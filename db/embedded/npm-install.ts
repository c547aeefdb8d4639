import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { chmod, copyFile, mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises'
import path from 'node:path'
import { promisify } from 'node:util'

const execute = promisify(execFile)

const FLAGS = [
  '--include=optional',
  '--ignore-scripts',
  // A workspace's pattern might take the new folder for a part of the application.
  '--workspaces=false',
  // Offline, npm's retries would take over a minute.
  '--fetch-retries=0',
  '--no-audit',
  '--no-fund',
  '--loglevel=error',
]

/**
 * Makes `place` a project with one package, under the npm configuration that holds in the current
 * folder. The project gets its name only after `verify`, so a failure leaves none behind.
 */
export async function npmInstall(
  wanted: string,
  place: string,
  verify: (project: string) => void,
  signal?: AbortSignal,
): Promise<void> {
  await mkdir(path.dirname(place), { recursive: true })
  const draft = await mkdtemp(`${place}-new-`)
  try {
    await writeFile(path.join(draft, 'package.json'), '{ "private": true }\n')
    // npm finds the user's and the machine's settings from anywhere, but not the application's.
    const settings = path.join(await npm(['prefix'], '.', signal), '.npmrc')
    const copy = path.join(draft, '.npmrc')
    if (existsSync(settings)) await copyFile(settings, copy)
    await npm(['install', ...FLAGS, wanted], draft, signal)
    verify(draft)
    // The draft is private for as long as it may hold a registry's token.
    await rm(copy, { force: true })
    await chmod(draft, 0o755)
    await rename(draft, place).catch((error: unknown) => {
      // Another start may have been quicker.
      if (!existsSync(place)) throw error
    })
  } finally {
    await rm(draft, { recursive: true, force: true, maxRetries: 3 })
  }
}

async function npm(args: string[], cwd: string, signal?: AbortSignal): Promise<string> {
  // On Windows npm is a script, which only a shell can run.
  const shell = process.platform === 'win32'
  try {
    return (await execute('npm', args, { cwd, shell, signal })).stdout.trim()
  } catch (cause) {
    const { stderr, message } = cause as Error & { stderr?: string }
    throw new Error(stderr?.trim().split('\n')[0] || message, { cause })
  }
}
