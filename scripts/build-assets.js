// Bundles the dashboard and the API viewer into dist/assets, so that the package needs no CDN and
// no bundler.
import {
  chmodSync,
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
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
for (const name of ['swagger-ui-bundle.js', 'swagger-ui.css']) {
  copyFileSync(resolve(`swagger-ui-dist/${name}`), `${out}/${name}`)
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

// Unpacked, these would take as much room as all of the package's own code.
for (const name of readdirSync(out).filter((name) => /\.(js|css|txt)$/.test(name))) {
  writeFileSync(`${out}/${name}.gz`, gzipSync(readFileSync(`${out}/${name}`)))
  rmSync(`${out}/${name}`)
}
chmodSync('dist/src/cli/main.js', 0o755)
