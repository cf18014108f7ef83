import { basename } from 'node:path'

interface PackageManager {
  program: string
  lockfile: string
  /** The set-up command to suggest. */
  install: string
  /** The arguments that bring the lockfile in line with the manifests. */
  lock?: string
}

export const PACKAGE_MANAGERS: PackageManager[] = [
  {
    program: 'pnpm',
    lockfile: 'pnpm-lock.yaml',
    install: 'pnpm install --frozen-lockfile',
    lock: 'install --lockfile-only --no-frozen-lockfile --ignore-scripts',
  },
  { program: 'yarn', lockfile: 'yarn.lock', install: 'yarn install', lock: 'install' },
  { program: 'bun', lockfile: 'bun.lock', install: 'bun install', lock: 'install --lockfile-only' },
  { program: 'bun', lockfile: 'bun.lockb', install: 'bun install', lock: 'install --lockfile-only' },
  ...['package-lock.json', 'npm-shrinkwrap.json'].map((lockfile) => ({
    program: 'npm',
    lockfile,
    install: 'npm ci',
    lock: 'install --package-lock-only --ignore-scripts',
  })),
  { program: 'uv', lockfile: 'uv.lock', install: 'uv sync', lock: 'lock' },
  { program: 'poetry', lockfile: 'poetry.lock', install: 'poetry install', lock: 'lock' },
  { program: 'pipenv', lockfile: 'Pipfile.lock', install: 'pipenv sync --dev', lock: 'lock' },
  { program: 'cargo', lockfile: 'Cargo.lock', install: 'cargo fetch', lock: 'fetch' },
  { program: 'go', lockfile: 'go.sum', install: 'go mod download' },
  { program: 'bundle', lockfile: 'Gemfile.lock', install: 'bundle install', lock: 'lock' },
  { program: 'composer', lockfile: 'composer.lock', install: 'composer install' },
]

/** The files that say what a set-up installs. A repository that has one probably needs that program. */
const MANIFESTS: [name: RegExp, program?: string][] = [
  [/^(package\.json|pnpm-workspace\.yaml|\.pnpmfile\.cjs|\.npmrc|\.yarnrc(\.yml)?|bunfig\.toml)$/, 'node'],
  [/^(pyproject\.toml|setup\.(py|cfg)|Pipfile|(.*requirements|constraints).*\.(txt|in))$/, 'python3'],
  [/^(Cargo\.toml|rust-toolchain(\.toml)?)$/, 'cargo'],
  [/^go\.(mod|work)$/, 'go'],
  [/^(Gemfile|.*\.gemspec)$/, 'ruby'],
  [/^(composer\.json|pom\.xml|(build|settings)\.gradle(\.kts)?|libs\.versions\.toml|.*\.csproj|deno\.(jsonc?|lock))$/],
  [/^(mix\.(exs|lock)|conanfile\.(txt|py)|vcpkg\.json|environment\.ya?ml)$/],
]

export const managerOf = (path: string) => PACKAGE_MANAGERS.find(({ lockfile }) => lockfile === basename(path))

export const isLockfile = (path: string) => managerOf(path) !== undefined

export function isManifest(path: string): boolean {
  return MANIFESTS.some(([name]) => name.test(basename(path))) || /(^|\/)requirements\/[^/]+\.(txt|in)$/.test(path)
}

/** `files` are those at the top of the repository. */
export function programsImpliedBy(files: readonly string[]): string[] {
  return files.flatMap((file) => managerOf(file)?.program ?? MANIFESTS.find(([name]) => name.test(file))?.[1] ?? [])
}

/** The set-up command for a repository that has these files at its top, if it needs one. */
export function suggestSetup(files: readonly string[]): string | undefined {
  const locked = PACKAGE_MANAGERS.find(({ lockfile }) => files.includes(lockfile))?.install
  const pip = 'python3 -m venv .venv && .venv/bin/pip install -r requirements.txt'
  return locked ?? (files.includes('requirements.txt') ? pip : undefined)
}
