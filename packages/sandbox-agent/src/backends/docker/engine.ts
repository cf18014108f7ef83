// A container engine, reached through its own command. That knows the user's contexts, logins and virtual machine.
import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { findProgram, InfraError, messageOf } from '@coppice/actor-core'
import { markedAs, membersOf, until } from '../../guest/process-tree.js'
import type { ToolOptions, Tools } from '../../host/tools.js'

const ANSWER_WITHIN_MS = 20_000
const CALL_WITHIN_MS = 120_000
/** For calls that move files. */
export const MOVE_WITHIN_MS = 3_600_000
const REMOVE_WITHIN_MS = 30_000
const RETRY_MS = 20

export const HOST_LABEL = 'coppice.host'
/** In a host's folder. It tells whoever clears up after that host how to reach its engine. */
const ENGINE_FILE = 'engine.json'
const ENGINE_VARIABLE =
  /^(PATH|HOME|USER|TMPDIR|SSH_AUTH_SOCK|XDG_\w+|DBUS_\w+|DOCKER_(HOST|CONTEXT|CONFIG|CERT_PATH|TLS\w*|API_VERSION)|CONTAINERS?_\w+)$/

export class Engine {
  readonly program: string
  readonly env: Record<string, string>
  /** Marks a container, and so its images, as its host's. */
  readonly label: string
  readonly #tools: Tools
  readonly #makingMark: string

  constructor(host: { id: string; tools: Tools }, program: string, env: Record<string, string>) {
    this.program = program
    this.env = env
    this.label = `${HOST_LABEL}=${host.id}`
    this.#tools = host.tools
    this.#makingMark = `${host.id}_making`
  }

  async run(args: string[], options: ToolOptions = {}): Promise<string> {
    const env = { ...this.env, ...options.env }
    return (await this.#tools.run([this.program, ...args], { timeoutMs: CALL_WITHIN_MS, ...options, env })).trim()
  }

  /** A call that makes a container or an image. It is never cut short: the engine would go on, and finish it unseen. */
  make(args: string[], options: Omit<ToolOptions, 'signal'> = {}): Promise<string> {
    return this.run(args, { timeoutMs: MOVE_WITHIN_MS, ...options, env: markedAs(this.#makingMark) })
  }

  /** Lends a container that has not been started, and removes it afterwards. */
  async withContainer<T>(args: string[], use: (container: string) => Promise<T>): Promise<T> {
    const container = await this.make([
      'create',
      '--pull',
      'never',
      '--label',
      this.label,
      '--network',
      'none',
      ...args,
    ])
    return use(container).finally(() => this.removeContainers(`id=${container}`, [container]))
  }

  /** The engine may be removing one already. Then this waits until it has gone. */
  async removeContainers(filter: string, known?: string[]): Promise<void> {
    const list = () => this.#list(['ps', '--all', '--quiet', '--filter', filter])
    const deadline = performance.now() + REMOVE_WITHIN_MS
    for (let left = known ?? (await list()); left.length > 0; left = await list()) {
      try {
        return void (await this.run(['rm', '--force', '--volumes', ...left]))
      } catch (error) {
        if (performance.now() > deadline)
          throw new InfraError('TEARDOWN_FAILED', `Cannot remove container ${left[0]}: ${messageOf(error)}`)
      }
      await delay(RETRY_MS)
    }
  }

  /** Removes all the containers and images of its host. */
  async removeAll(): Promise<void> {
    await until(() => membersOf({ mark: this.#makingMark }).length === 0, CALL_WITHIN_MS)
    await this.removeContainers(`label=${this.label}`)
    // An image can go only after those that were made from it.
    const list = () => this.#list(['images', '--all', '--quiet', '--filter', `label=${this.label}`])
    for (let left = await list(), before = Number.POSITIVE_INFINITY; left.length > 0; left = await list()) {
      if (left.length >= before) throw new InfraError('TEARDOWN_FAILED', `Cannot remove image ${left[0]}.`)
      before = left.length
      await this.run(['rmi', '--force', ...left]).catch(() => {})
    }
  }

  async #list(args: string[]): Promise<string[]> {
    return [...new Set((await this.run(args, { timeoutMs: ANSWER_WITHIN_MS })).split('\n').filter(Boolean))]
  }
}

type Host = { id: string; path: string; tools: Tools }

/** The first of Docker and Podman that answers. */
export async function findEngine(host: Host): Promise<Engine> {
  const { COPPICE_DOCKER: named } = process.env
  const names = named ? [named] : ['docker', 'podman']
  const env = { ...process.env } as Record<string, string>
  const complaints: string[] = []
  for (const program of names.flatMap((name) => findProgram(name) ?? [])) {
    const engine = new Engine(host, program, env)
    try {
      await engine.run(['ps', '--quiet', '--filter', `label=${engine.label}`], { timeoutMs: ANSWER_WITHIN_MS })
    } catch (error) {
      complaints.push(messageOf(error))
      continue
    }
    const kept = Object.fromEntries(Object.entries(env).filter(([name]) => ENGINE_VARIABLE.test(name)))
    writeFileSync(join(host.path, ENGINE_FILE), JSON.stringify({ program, env: kept }))
    return engine
  }
  throw new Error(complaints.join('\n') || `There is no program ${names.map((name) => `"${name}"`).join(' or ')}.`)
}

/** Clears away what a host has left in an engine, if it used one. */
export async function sweepEngine(host: Host): Promise<void> {
  const file = join(host.path, ENGINE_FILE)
  const stat = statSync(file, { throwIfNoEntry: false })
  if (!stat) return
  // Users may share a folder, and the file names a program to run.
  if (stat.uid !== process.getuid?.())
    throw new InfraError('TEARDOWN_FAILED', `${host.path} belongs to another user, so only that user can clean it up.`)
  const { program, env } = JSON.parse(readFileSync(file, 'utf8'))
  await new Engine(host, program, env).removeAll()
}
