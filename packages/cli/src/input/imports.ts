import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath, pathToFileURL } from 'node:url'

const { createJiti } = createRequire(import.meta.url)('jiti') as typeof import('jiti')

const SPECIFIER = /\b(?:from|import|require)\s*\(?\s*(['"])([^'"\n]+)\1/g

function sourceOf(path: string): string {
  try {
    return readFileSync(path, 'utf8')
  } catch {
    return ''
  }
}

/** An app's own files, found without running it: those that it imports by a literal name, at any depth. */
export function filesOf(app: string): Set<string> {
  const jiti = createJiti(app, { tsconfigPaths: true })
  const files = new Set([app])
  for (const file of files) {
    for (const [, , specifier = ''] of sourceOf(file).matchAll(SPECIFIER)) {
      const url = jiti.esmResolve(specifier, { parentURL: pathToFileURL(file), try: true })
      if (url?.startsWith('file:') && !url.includes('/node_modules/')) files.add(fileURLToPath(url))
    }
  }
  return files
}
