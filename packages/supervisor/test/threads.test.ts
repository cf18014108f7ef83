import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { transform } from 'esbuild'
import { expect, test } from 'vitest'
import { checkout } from '#support/processes'

// V8 aborts the process if a thread is ended just as such a module starts.
test.each(['renewer', 'watchdog-thread', 'probe-server'])('%s has no top-level await', async (name) => {
  const code = readFileSync(join(checkout, `dist/bundle/${name}.js`), 'utf8')
  await expect(transform(code, { supported: { 'top-level-await': false } })).resolves.toBeDefined()
})
