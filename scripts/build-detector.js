// Copies the detector of code pages into dist/vendor. As a dependency, jschardet would add 7.5 MB to
// an application, as it holds six builds of itself. One of them is enough, and needs no other file.
import { cpSync } from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'

const main = createRequire(import.meta.url).resolve('jschardet')
cpSync(main, 'dist/vendor/jschardet.cjs')
cpSync(path.join(main, '../../LICENSE'), 'dist/vendor/jschardet.LICENSE')
