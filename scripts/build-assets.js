// Bundles the dashboard and the API viewer into dist/assets, so that the package needs no CDN and
// no bundler.
import { chmodSync, copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'

const { resolve } = createRequire(import.meta.url)
const out = 'dist/assets'
rmSync(out, { recursive: true, force: true })
mkdirSync(out, { recursive: true })

await build({
  entryPoints: {
    dashboard: 'src/dashboard/main.tsx',
    docs: 'src/dashboard/docs.ts',
    style: 'src/dashboard/style.css',
  },
  outdir: out,
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
})
for (const name of ['index.html', 'docs.html', 'icon.svg']) {
  copyFileSync(`src/dashboard/${name}`, `${out}/${name}`)
}
// Unpacked, these two would take as much room as all of the package's own code.
for (const name of ['swagger-ui-bundle.js', 'swagger-ui.css']) {
  writeFileSync(`${out}/${name}.gz`, gzipSync(readFileSync(resolve(`swagger-ui-dist/${name}`))))
}

const licences = [
  'preact/LICENSE',
  'uplot/LICENSE',
  'swagger-ui-dist/LICENSE',
  'swagger-ui-dist/NOTICE',
  'swagger-ui-dist/swagger-ui-bundle.js.LICENSE.txt',
]
/** A package need not export its licence, so the file is found beside its package.json. */
function licenceText(file) {
  const [name, inside] = file.split('/')
  return readFileSync(path.join(path.dirname(resolve(`${name}/package.json`)), inside), 'utf8')
}
writeFileSync(
  `${out}/licences.txt`,
  licences.map((file) => `${file}\n\n${licenceText(file)}`).join('\n\n'),
)
chmodSync('dist/src/cli/main.js', 0o755)
