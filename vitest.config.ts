import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const dist = fileURLToPath(new URL('dist', import.meta.url))
const support = fileURLToPath(new URL('test/support', import.meta.url))

// Tests run the build, as the worker processes that they start do. `npm test` builds first.
const alias = [
  { find: /^@coppice\/([\w-]+)$/, replacement: `${dist}/$1/index.js` },
  { find: /^@coppice\/([\w-]+)\/(.+)$/, replacement: `${dist}/$1/$2.js` },
  { find: /^coppice$/, replacement: `${dist}/cli/index.js` },
  { find: /^coppice\/(.+)$/, replacement: `${dist}/cli/$1.js` },
  { find: /^#support\/(.+)$/, replacement: `${support}/$1.ts` },
]

const project = (name: string, include: string[], testTimeout: number) => ({
  resolve: { alias },
  test: {
    name,
    include,
    testTimeout,
    hookTimeout: testTimeout,
    globalSetup: 'test/support/shared-servers.ts',
    server: { deps: { external: [dist] } },
  },
})

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      project('main', ['packages/*/test/**/*.test.ts', 'test/processes/**/*.test.ts'], 120_000),
      project('system', ['test/system/**/*.test.ts'], 300_000),
    ],
  },
})
