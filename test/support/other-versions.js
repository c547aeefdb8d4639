// Finds the versions of PostgreSQL, Node and Python that .ci/run installs, such as `postgres-13`.
import { existsSync } from 'node:fs'
import path from 'node:path'

const INSTALLED = '/opt/rowstream-tests'

const variableOf = (version) => `${version.toUpperCase().replace('-', '_')}_BIN`

/** The program's path, or undefined. A variable that names the wrong folder is an error. */
function findProgram(version, name) {
  const variable = variableOf(version)
  const chosen = process.env[variable]
  const file = path.resolve(chosen || `${INSTALLED}/${version}/bin`, name)
  if (existsSync(file)) return file
  if (chosen) throw new Error(`${variable} is ${chosen}, but there is no ${name} in that folder.`)
  return undefined
}

function missing(version, name) {
  throw new Error(
    `This needs ${version}. Install it as .ci/run does, or set ${variableOf(version)} to the folder that holds its ${name}.`,
  )
}

export function findNode(major) {
  const version = `node-${major}`
  const isRunning = process.versions.node.startsWith(`${major}.`)
  if (isRunning && !process.env[variableOf(version)]) return process.execPath
  return findProgram(version, 'node')
}

export const needProgram = (version, name) => findProgram(version, name) ?? missing(version, name)
export const needNode = (major) => findNode(major) ?? missing(`node-${major}`, 'node')
