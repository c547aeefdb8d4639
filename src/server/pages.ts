import { readdirSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import path from 'node:path'
import { promisify } from 'node:util'
import { gunzip } from 'node:zlib'
import type { FastifyInstance } from 'fastify'

/** Filled by scripts/build-assets.js. A file that ends in `.gz` is served unpacked. */
const FOLDER = new URL('../../assets/', import.meta.url)
const PAGES: Record<string, string> = { 'index.html': '/', 'docs.html': '/docs' }
const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
  '.txt': 'text/plain',
}
/** Nothing comes from another host, and no markup that reached the page could run. */
const POLICY = [
  "default-src 'self'",
  "img-src 'self' data:",
  "style-src 'self' 'unsafe-inline'",
  "frame-ancestors 'none'",
  "base-uri 'none'",
].join('; ')

/**
 * Serves the dashboard, the API viewer and their files. They hold no data, so they need no
 * credentials.
 */
export function addPages(app: FastifyInstance): void {
  for (const file of readdirSync(FOLDER)) {
    const name = path.basename(file, '.gz')
    app.get(
      PAGES[name] ?? `/assets/${name}`,
      { config: { open: true } },
      async (_request, reply) => {
        reply
          .type(`${TYPES[path.extname(name)]}; charset=utf-8`)
          .header('content-security-policy', POLICY)
          .cacheControl('no-cache')
        const bytes = await readFile(new URL(file, FOLDER))
        return name === file ? bytes : promisify(gunzip)(bytes)
      },
    )
  }
}
