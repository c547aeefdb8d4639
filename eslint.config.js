import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'
import { circleRules } from './scripts/no-import-circles.js'

/** Forbids, in `files`, every import that matches one of the patterns. */
const forbid = (files, ...patterns) => ({
  files,
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
})
/** Matches a relative import from one of these folders or files. */
const folders = (...names) => `^(\\.\\./)+(src/)?(${names.join('|')})(/|\\.js$)`

// Imports run down: commands and page, server, routes, index, features, kernel, formats, db, core.
const FEATURES = ['compression', 'query', 'schema', 'sharing', 'tracing', 'upload', 'watch']
const ABOVE_SERVER = ['cli', 'dashboard']
const ABOVE_ROUTES = [...ABOVE_SERVER, 'server']
const ABOVE_FEATURES = [...ABOVE_ROUTES, 'routes', 'migrations', 'index', 'serialize']
const ABOVE_KERNEL = [...ABOVE_FEATURES, ...FEATURES]
const ABOVE_FORMATS = [...ABOVE_KERNEL, 'plugin', 'client']
const ABOVE_CORE = ['src', 'routes', 'migrations', 'db']
const upward = (names) => ({
  regex: folders(...names),
  message: 'Imports run down the layers in docs/architecture.md.',
})

const HTTP = { regex: '^(@?fastify|node:http)', message: 'This layer knows nothing of HTTP.' }
const DRIVERS = { regex: '^(kysely|pg)$', message: 'Only db/ talks to PostgreSQL.' }
const PACKAGES = {
  regex: '^[^.]',
  message: 'This code also runs in browsers: no Node modules, no packages.',
}

const WRITERS = {
  regex: '/(writer|cells|format|index|json-text|text-writer|delimited)\\.js$',
  message: 'Browsers get only the readers of formats.',
}

const READABLE = {
  curly: ['error', 'multi-line'],
  'no-multi-assign': 'error',
  'no-nested-ternary': 'error',
  'no-sequences': ['error', { allowInParentheses: false }],
  'no-restricted-syntax': [
    'error',
    {
      selector: 'AssignmentExpression:not(ExpressionStatement > *, ForStatement > *)',
      message: 'An assignment is a statement of its own.',
    },
  ],
  'rowstream/no-import-circles': 'error',
  'rowstream/no-folder-circles': 'error',
}

export default defineConfig(
  { ignores: ['**/dist', '.tap', '.rowstream', 'bench/.data', 'test/fixtures'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: globals.node } },
  {
    files: ['test/system/**/*.js', 'examples/tiles/*.js'],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ['**/*.{ts,tsx}'],
    extends: [ts.configs.recommended],
    plugins: { rowstream: { rules: circleRules } },
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      ...READABLE,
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

  forbid(['core/**'], upward(ABOVE_CORE), HTTP, DRIVERS),
  forbid(['core/json/**'], upward(ABOVE_CORE), PACKAGES),
  forbid(['db/**'], upward(['src', 'routes', 'migrations']), HTTP),
  forbid(['migrations/**'], upward(['src', 'routes']), HTTP),
  forbid(['src/formats/**'], upward([...ABOVE_FORMATS, 'db']), HTTP, DRIVERS),
  forbid(
    ['src/formats/**/{reader,readers,failure,splitter}.ts'],
    upward([...ABOVE_FORMATS, 'db']),
    PACKAGES,
    WRITERS,
  ),
  forbid(['src/client/**'], upward([...ABOVE_KERNEL, 'plugin', 'db']), PACKAGES, WRITERS),
  forbid(['src/plugin/**'], DRIVERS, {
    regex: folders(...ABOVE_KERNEL, 'client', 'db'),
    message: 'The kernel imports no feature and nothing of db/. Add a seam to features.ts.',
  }),
  // Uploads read their cells' types from schemas. No other feature needs another.
  ...FEATURES.map((feature) => {
    const others = FEATURES.filter((other) => !(feature === 'upload' && other === 'schema'))
    return forbid([`src/${feature}/**`], upward([...ABOVE_FEATURES, ...others, 'client']), DRIVERS)
  }),
  forbid(['routes/**'], upward([...ABOVE_ROUTES, 'client']), {
    regex: folders('plugin', ...FEATURES),
    allowTypeImports: true,
    message: 'A route reaches the plugin only through its request and reply.',
  }),
  forbid(['routes/demo/**'], {
    regex: '^(?!(rowstream|fastify|kysely|\\./[\\w-]+\\.js)$)',
    message: 'These routes are for copying, so they use only what an application can import.',
  }),
  forbid(['src/server/**'], upward([...ABOVE_SERVER, 'client'])),
  forbid(['src/dashboard/**'], {
    regex: `${folders('cli', 'server', 'routes', 'plugin', 'db', ...FEATURES)}|^node:`,
    allowTypeImports: true,
    message: 'The dashboard is built on the client.',
  }),
)
