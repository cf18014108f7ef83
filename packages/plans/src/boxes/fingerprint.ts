import type { Box } from '@coppice/sandbox-agent'
import { changedPaths, fewPathsAbove } from './changed-paths.js'
import { script, TOOL_CACHES } from './checkout.js'

/** Tools write these by the way, and no gate is there to make them. */
const NOISE = ['.git', '.vite', '.vite-temp', '.cache', '.npm', 'node-compile-cache', 'pytest-of-*', ...TOOL_CACHES]

const isNoise = (path: string) =>
  path.split('/').some((name) => NOISE.includes(name.replace(/^pytest-of-.*/s, 'pytest-of-*')))

/** Its arguments are paths, each after the name of the folder that it is in. */
const FINGERPRINT = `list() {
    if [ "$(uname)" = Darwin ]; then action="-exec stat -f %N:%z:%Fc {} +"; else action='-printf %p:%s:%C@\\n'; fi
    [ $# = 0 ] || find "$@" \\( ${NOISE.map((name) => `-name '${name}'`).join(' -o ')} \\) -prune -o -type d -print -o $action
  }
  { for path; do
      shift
      case $path in home*) path=$HOME/\${path#*:};; tmp*) path=\${TMPDIR:-/tmp}/\${path#*:};; *) path=\${path#*:};; esac
      if [ -e "$path" ] || [ -L "$path" ]; then set -- "$@" "$path"; else printf 'no %s\\n' "$path"; fi
    done
    list "$@" 2>/dev/null || echo $$
  } | cksum`

/** Changes whenever a file that the box can write does. Where `find` cannot tell, it is never the same twice. */
export async function fingerprint(box: Box): Promise<string> {
  const changed = changedPaths(box) ?? { workspace: ['.'], home: ['.'], tmp: ['.'] }
  const places = Object.entries(changed).flatMap(([folder, paths]) =>
    fewPathsAbove(paths.filter((path) => !isNoise(path))).map((path) => `${folder}:${path}`),
  )
  return script(box, 'Reading the checkout', FINGERPRINT, places, {})
}
