// Projects outside this repository, which get the package from its tarball and all else from npm.
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { scratchFolder } from '../support/files.js'
import { start } from '../support/process.js'

const QUIETLY = ['--prefer-offline', '--no-audit', '--no-fund']

export const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'))
export const writeJson = (file, value) => writeFileSync(file, JSON.stringify(value))

/** Runs a program that must succeed, and gives its output. */
export async function run(cwd, program, ...args) {
  const { code, stdout, stderr } = await start(program, args, { cwd }).ended
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} failed:\n${stdout}${stderr}`)
  return stdout
}

export const npmInstall = (cwd, ...args) => run(cwd, 'npm', 'install', ...QUIETLY, ...args)

/** A folder with the built package and these other files of the repository. */
export function copyOfPackage(...others) {
  const folder = scratchFolder()
  const manifest = readJson('package.json')
  const included = manifest.files.filter((name) => !name.startsWith('!'))
  for (const name of [...included, ...others])
    cpSync(name, `${folder}/${name}`, { recursive: true })
  // Some versions of npm run `prepare` even with --ignore-scripts, and the copy has no sources.
  writeJson(`${folder}/package.json`, { ...manifest, scripts: {} })
  return folder
}

/** Packs a copy, because packing here would rebuild dist/ under the other tests. */
export async function pack() {
  const folder = copyOfPackage()
  const name = await run(folder, 'npm', 'pack', '--silent')
  return `${folder}/${name.trim()}`
}

/** The version of every installed copy of a package. */
export async function installedVersions(project, name) {
  const copies = JSON.parse(await run(project, 'npm', 'query', `[name="${name}"]`))
  return copies.map(({ version }) => version)
}

/** A copy of examples/application, installed with this version of Kysely and any other packages. */
export async function installExample(kysely, others = {}) {
  const project = scratchFolder()
  const isSource = (file) => !/\/(node_modules|dist|package-lock\.json)$/.test(file)
  cpSync('examples/application', project, { recursive: true, filter: isSource })
  const manifest = readJson(`${project}/package.json`)
  Object.assign(manifest.dependencies, others, { kysely, rowstream: `file:${await pack()}` })
  writeJson(`${project}/package.json`, manifest)
  await npmInstall(project)
  return project
}
