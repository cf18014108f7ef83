// Toolchains that are installed outside the system's folders, mostly under the home folder, which a box does not see.
import { execFile } from 'node:child_process'
import { existsSync, readdirSync, realpathSync } from 'node:fs'
import { homedir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { findProgram } from '@coppice/actor-core'

const ASK_WITHIN_MS = 20_000
/** A version manager's folder of stand-ins, which start the version that is chosen. */
const SHIMS = /^(.*\/\.?(pyenv|rbenv|nodenv|goenv|asdf|mise))\/shims$|^(.*\/\.?(volta))\/bin$/
/** Where version managers keep one version of one tool. */
const VERSION_FOLDER =
  /^.*\/(versions\/(node\/)?[^/]+|node-versions\/[^/]+\/installation|(installs|tools\/image)\/[^/]+\/[^/]+)(?=\/)/
/** An installation has one of these, wherever it has been unpacked. */
const SIGNS = ['bin/node', 'lib/node_modules', 'bin/go', 'bin/python3', 'bin/rustc', 'bin/ruby', 'bin/javac']
/** Folders in the home folder that hold only programs. */
const PROGRAM_FOLDERS = ['go/bin', '.bun/bin', '.deno/bin', '.local/share/pnpm']
/** These are often put in a folder such as ~/.local/bin, whose other files are the user's own business. */
const SINGLE_PROGRAMS = ['uv', 'uvx', 'pnpm', 'yarn', 'corepack', 'bun', 'deno']
/** The parts of an installation where settings, and so tokens, are kept. */
const SETTINGS = /^\.|^(etc|conf|config|var)$|rc$|\.(conf|ini|toml|json|ya?ml)$|credential|secret|token/i

export interface Toolchain {
  /** What to call it by. */
  root: string
  mounts: string[]
  /** A folder for the PATH. */
  bin?: string
  /** A program to link to from a folder on the PATH. */
  link?: { name: string; to: string }
  env?: Record<string, string>
}

export const isWithin = (path: string, folder: string) => `${path}/`.startsWith(join(folder, '/'))

/** Every box sees these, unless the home folder is there. */
export const isSystemPath = (path: string) =>
  /^\/(usr|s?bin|lib\w*)(\/|$)/.test(path) && (homedir() === '/' || !isWithin(path, homedir()))

export const isVirtualEnv = (bin: string) => existsSync(join(bin, '../pyvenv.cfg'))

function installationAt(root: string, bin = join(root, 'bin')): Toolchain {
  const parts = readdirSync(root).filter((name) => !SETTINGS.test(name))
  return { root, bin, mounts: parts.map((name) => join(root, name)).filter((path) => existsSync(path)) }
}

function installationOf(path: string): Toolchain | undefined {
  const home = homedir()
  const bin = realpathSync(dirname(path))
  const own = PROGRAM_FOLDERS.find((folder) => dirname(path) === join(home, folder))
  if (own) return { root: dirname(path), bin: dirname(path), mounts: [dirname(path)] }
  const isShared = (root: string) => isWithin(home, root) || root === join(home, '.local') || isSystemPath(root)
  const [version] = `${bin}/`.match(VERSION_FOLDER) ?? []
  if (version && !isShared(version)) return installationAt(version, bin)
  const root = dirname(bin)
  const isInstallation = basename(bin) === 'bin' && SIGNS.some((sign) => existsSync(join(root, sign)))
  return isInstallation && !isShared(root) && !isVirtualEnv(bin) ? installationAt(root) : undefined
}

/** Shims read settings from all over the home folder, so it is better to ask which program one stands for. */
async function behindShim(path: string, root: string, manager: string): Promise<Toolchain | undefined> {
  const program = findProgram(manager) ?? join(root, 'bin', manager)
  const asked = await promisify(execFile)(program, ['which', basename(path)], { timeout: ASK_WITHIN_MS }).catch(
    () => {},
  )
  const real = asked?.stdout.trim()
  if (real && existsSync(real)) return installationOf(real)
  const parts = ['shims', 'bin', 'libexec', 'version', 'versions', 'installs', 'tools'].map((name) => join(root, name))
  const mounts = parts.filter((part) => existsSync(part))
  return { root, bin: dirname(path), mounts, env: manager === 'volta' ? { VOLTA_HOME: root } : undefined }
}

async function toolchainOf(path: string): Promise<Toolchain | undefined> {
  const [bin, name, real] = [dirname(path), basename(path), realpathSync(path)]
  const [root, manager] = bin.match(SHIMS)?.slice(1).filter(Boolean) ?? []
  if (root && manager) return behindShim(path, root, manager)
  // Not the folder above it, which has cargo's credentials.
  if (bin === join(process.env.CARGO_HOME || join(homedir(), '.cargo'), 'bin')) {
    const rustup = process.env.RUSTUP_HOME || join(homedir(), '.rustup')
    if (!existsSync(rustup)) return { root: bin, bin, mounts: [bin] }
    return { root: rustup, bin, mounts: [bin, rustup], env: { RUSTUP_HOME: rustup } }
  }
  if (isSystemPath(real) && isSystemPath(path)) return undefined
  const installation = installationOf(path) ?? installationOf(real)
  if (installation || !SINGLE_PROGRAMS.includes(name)) return installation
  const [whole = real] = real.match(/^.*\/node_modules\/(@[^/]+\/)?[^/]+/) ?? []
  return { root: whole, mounts: [whole], link: { name, to: real } }
}

/** The toolchains that have these programs, where `folders` is the PATH to look in. */
export async function findToolchains(programs: readonly string[], folders: readonly string[]): Promise<Toolchain[]> {
  const found = new Map<string, Toolchain>()
  for (const program of programs) {
    const path = folders.map((folder) => findProgram(join(folder, program))).find(Boolean)
    const toolchain = path && (await toolchainOf(path))
    if (toolchain) found.set(`${toolchain.root} ${toolchain.link?.name}`, toolchain)
  }
  return [...found.values()]
}
