import { createHash } from 'node:crypto'
import type { Box } from '@coppice/sandbox-agent'
import { knownChanges } from './changed-paths.js'
import { script, TOOL_CACHES } from './checkout.js'

/** Tools write these by the way, and no gate is there to make them. */
const NOISE = ['.git', '.vite', '.vite-temp', '.cache', '.npm', 'node-compile-cache', 'pytest-of-*', ...TOOL_CACHES]

const isNoise = (path: string) =>
  path.startsWith('shm/') ||
  path.split('/').some((name) => NOISE.includes(name.replace(/^pytest-of-.*/s, 'pytest-of-*')))

/** Changes whenever a file that the box can write does. Where `find` cannot tell, it is never the same twice. */
export async function fingerprint(box: Box): Promise<string> {
  const changes = knownChanges(box)?.filter(({ path }) => !isNoise(path))
  if (changes) return createHash('sha256').update(JSON.stringify(changes)).digest('hex')
  const skipped = NOISE.map((name) => `-name '${name}'`).join(' -o ')
  const listing = `find . ~ "\${TMPDIR:-/tmp}" \\( ${skipped} \\) -prune -o -type d -print -o -printf '%p %s %C@\\n'`
  const onBsd = `find . ~ "\${TMPDIR:-/tmp}" \\( ${skipped} \\) -prune -o -type d -print -o -exec stat -f '%N %z %Fc' {} +`
  const text = `list() { if [ "$(uname)" = Darwin ]; then ${onBsd}; else ${listing}; fi; }`
  return script(box, 'Reading the checkout', `${text}\n{ list 2>/dev/null || echo $$; } | cksum`, [], {})
}
