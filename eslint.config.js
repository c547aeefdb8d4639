import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'

/** Forbids, in `files`, every import that matches one of the patterns. */
const forbid = (files, ...patterns) => ({
  files,
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
})
const folders = (...names) => `^(\\.\\./)+(${names.join('|')})(/|\\.js$)`
const packages = {
  regex: '^[^.]',
  message: 'This code also runs in browsers: no Node modules, no packages.',
}
const server = ['db', 'routes', 'migrations', 'plugin', 'server', 'cli', 'app', 'config', 'index']

export default defineConfig(
  { ignores: ['dist', '.tap', '.rowstream', 'bench/.data', 'test/fixtures'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: globals.node } },
  { files: ['test/system/**/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['**/*.ts'],
    extends: [ts.configs.recommended],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/consistent-type-imports': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': [
        'error',
        {
          allowForKnownSafePromises: [
            { from: 'package', package: 'fastify', name: ['FastifyReply', 'FastifyInstance'] },
          ],
        },
      ],
    },
  },

  // Imports run one way: src → routes → db → json.
  forbid(['core/**'], {
    regex: folders('db', 'src', 'routes'),
    message: 'core/ is the bottom layer.',
  }),
  forbid(['db/**', 'migrations/**'], {
    regex: `${folders('src', 'routes')}|^(@?fastify|node:http)`,
    message: 'db/ knows nothing of HTTP.',
  }),
  forbid(['routes/**'], {
    regex: folders('src'),
    allowTypeImports: true,
    message: 'routes/ takes only types from src/.',
  }),
  forbid(['src/plugin/**'], {
    regex: `${folders('routes', 'server', 'cli', 'client', 'app', 'config')}|^(kysely|pg)$`,
    message: 'The plugin stands without the server and writes no SQL.',
  }),
  forbid(['src/server/**'], {
    regex: folders('cli', 'client', 'app'),
    message: 'The server stands without the command line.',
  }),
  forbid(['src/formats/**'], packages, {
    regex: folders(...server, 'client'),
    message: 'Formats serve both ends.',
  }),
  forbid(['src/client/**'], packages, {
    regex: folders(...server),
    message: 'The client imports nothing of the server.',
  }),
  forbid(['src/dashboard/**'], {
    regex: `${folders(...server)}|^node:`,
    allowTypeImports: true,
    message: 'The dashboard is built on the client.',
  }),
)
