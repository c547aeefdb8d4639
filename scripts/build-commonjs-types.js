// Copies the declarations into a folder that TypeScript takes for CommonJS. Kysely 0.28 has one set
// of declarations for each module format, and their classes do not mix, so a CommonJS program needs
// declarations that import the same set as it does. The code itself is the same for both formats.
import { cpSync, rmSync, statSync, writeFileSync } from 'node:fs'

const out = 'dist/commonjs'
const leadsToDeclarations = (file) => file.endsWith('.d.ts') || statSync(file).isDirectory()

rmSync(out, { recursive: true, force: true })
for (const folder of ['core', 'db', 'src']) {
  cpSync(`dist/${folder}`, `${out}/${folder}`, { recursive: true, filter: leadsToDeclarations })
}
writeFileSync(`${out}/package.json`, '{ "type": "commonjs" }\n')
