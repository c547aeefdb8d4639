import { testApplication } from './outside-application.js'
import { readJson } from './outside-project.js'

await testApplication(readJson('node_modules/kysely/package.json').version)
