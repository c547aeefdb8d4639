// Earlier releases, built from this repository's history with their own locked dependencies.
import { spawnSync } from 'node:child_process'
import { pathToFileURL } from 'node:url'
import { run } from './outside-project.js'
import { scratchFolder } from '../support/files.js'
import { start } from '../support/process.js'

export const RELEASES = ['0988481', '507e1ac']

/** A shallow clone or an archive has no such commit. */
export const isInHistory = (commit) =>
  spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`]).status === 0

export async function buildRelease(commit) {
  const folder = scratchFolder()
  await run('.', 'git', 'archive', '--output', `${folder}/release.tar`, commit)
  await run(folder, 'tar', '-xf', 'release.tar')
  await run(folder, 'npm', 'ci', '--prefer-offline', '--no-audit', '--no-fund')
  const { createClient } = await import(pathToFileURL(`${folder}/dist/src/client/index.js`))
  const startCli = (args, options) =>
    start(process.execPath, [`${folder}/dist/src/cli/main.js`, ...args], options)
  return { createClient, startCli }
}
