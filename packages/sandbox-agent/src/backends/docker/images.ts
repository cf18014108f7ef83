// The image that a box starts from: the one that it names, with Node and the programs of `install` if it lacks them.
// What had to be added is kept in the engine as an image of its own, so it is done once.
import { createHash } from 'node:crypto'
import { InputError, messageOf, unlessAborted } from '@coppice/actor-core'
import { z } from 'zod'
import type { BoxConfig } from '../../box/box.js'
import { childController } from '../../signals.js'
import { WRITABLE } from '../backend.js'
import { readArchive } from './archive.js'
import { copyIn, EXTEND_PATH, NODE_INSIDE } from './container.js'
import { type Engine, HOST_LABEL, MOVE_WITHIN_MS } from './engine.js'

/** It has Node, git and a C compiler. */
const DEFAULT_IMAGE = 'docker.io/library/node:22-bookworm'
const OLDEST_NODE = 18

export const defaultImage = () => process.env.COPPICE_SANDBOX_IMAGE || DEFAULT_IMAGE

const LIST_LACKING = `${EXTEND_PATH}
case $(node -v 2>/dev/null) in v${OLDEST_NODE}.* | v19.* | v[2-9][0-9].*) ;; *) echo node ;; esac
for name; do command -v "$name" >/dev/null || echo "$name"; done`

const PACK_NODE = `set -e; mkdir -p /tmp${NODE_INSIDE}/bin; cd /tmp${NODE_INSIDE}
cp "$(command -v node)" bin; cp -R "$(dirname "$(readlink -f "$(command -v npm)")")/.." npm
for name in npm npx; do ln -s ../npm/bin/$name-cli.js bin/$name; done
tar -cf - -C /tmp ${NODE_INSIDE.slice(1)}`

const inspectedSchema = z.tuple([
  z.object({ Id: z.string(), Config: z.object({ Volumes: z.record(z.string(), z.unknown()).nullish() }).nullish() }),
])

const cannotUse = (image: string, why: string) =>
  Object.assign(new InputError('IMAGE_UNUSABLE', `A box cannot start from the image ${image}: ${why}`), {
    retryable: false,
  })

/** Installs npm packages in a box of an image, and lends that box's container. */
export type Installer = (
  image: string,
  packages: string[],
  signal: AbortSignal,
  use: (container: string) => Promise<void>,
) => Promise<void>

export class Images {
  readonly #engine: Engine
  readonly #installer: Installer
  readonly #prepared = new Map<string, Promise<string>>()
  readonly #underWay = new Set<Promise<string>>()
  /** Boxes share the work on an image, so it is stopped only when their host is closed. */
  readonly #closing = childController()

  constructor(engine: Engine, installer: Installer) {
    this.#engine = engine
    this.#installer = installer
  }

  prepare({ image = defaultImage(), install = {} }: BoxConfig, signal: AbortSignal): Promise<string> {
    const key = JSON.stringify([image, install])
    const preparing = this.#prepared.get(key) ?? this.#prepare(image, install)
    this.#prepared.set(key, preparing)
    this.#underWay.add(preparing)
    preparing.catch(() => this.#prepared.delete(key)).finally(() => this.#underWay.delete(preparing))
    return unlessAborted(() => preparing, [signal])
  }

  forget(): void {
    this.#prepared.clear()
  }

  async close(reason: Error): Promise<void> {
    this.#closing.abort(reason)
    await Promise.allSettled(this.#underWay)
  }

  async #prepare(name: string, install: Record<string, string>): Promise<string> {
    const { signal } = this.#closing
    let image = await this.#pull(name)
    const lacking = await this.#lackingIn(image, Object.keys(install)).catch((error) => {
      signal.throwIfAborted()
      throw cannotUse(name, `the engine cannot run /bin/sh in it. ${messageOf(error)}`)
    })
    if (lacking.includes('node')) image = await this.#withNode(name, image)
    const packages = lacking.flatMap((program) => install[program] ?? [])
    if (packages.length === 0) return image
    return this.#derive(image, packages, (keep) => this.#installer(image, packages, signal, keep))
  }

  async #inspect(image: string) {
    const printed = await this.#engine.run(['image', 'inspect', image], { signal: this.#closing.signal })
    return inspectedSchema.parse(JSON.parse(printed))[0]
  }

  /** Gives its id, which goes on meaning the same if the name is given to another. */
  async #pull(name: string): Promise<string> {
    const { signal } = this.#closing
    const { Id, Config } = await this.#inspect(name).catch(async () => {
      await this.#engine.run(['pull', '--quiet', name], { signal, timeoutMs: MOVE_WITHIN_MS }).catch((error) => {
        signal.throwIfAborted()
        throw cannotUse(name, `the engine does not have it, and could not pull it. ${messageOf(error)}`)
      })
      return this.#inspect(name)
    })
    const overlaps = (a: string, b: string) => `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`)
    const volume = Object.keys(Config?.Volumes ?? {}).find((path) =>
      Object.values(WRITABLE).some((folder) => overlaps(folder, path.replace(/\/+$/, ''))),
    )
    if (volume) throw cannotUse(name, `it makes ${volume} a volume, whose files a checkpoint would lose.`)
    return Id
  }

  async #lackingIn(image: string, programs: string[]): Promise<string[]> {
    return (await this.#runIn(image, [LIST_LACKING, 'sh', ...programs])).split('\n')
  }

  #runIn(image: string, script: string[], options: Parameters<Engine['run']>[1] = {}): Promise<string> {
    const engine = this.#engine
    const flags = ['--log-driver', 'none', '--no-healthcheck', '--stop-timeout', '0', '--entrypoint', '/bin/sh']
    return engine.withContainer([...flags, image, '-c', ...script], (container) =>
      engine.run(['start', '--attach', container], { ...options, signal: this.#closing.signal }),
    )
  }

  /** A box's init needs Node. That of the default image runs in most others. */
  async #withNode(name: string, base: string): Promise<string> {
    const engine = this.#engine
    const lacksNode = (why: string) => cannotUse(name, `it has no Node ${OLDEST_NODE} or later, and ${why}`)
    if (name === defaultImage()) throw lacksNode('the default image needs it.')
    return this.#derive(base, ['node'], async (keep) => {
      const source = await this.#pull(defaultImage()).catch((error) => {
        throw lacksNode(`Node could not be copied from the default image. ${messageOf(error)}`)
      })
      const readOutput = (container: string) => (stdout: Parameters<typeof readArchive>[0]) =>
        copyIn(engine, container, readArchive(stdout), this.#closing.signal)
      await engine.withContainer(['--entrypoint', '/bin/sh', base], async (container) => {
        await this.#runIn(source, [PACK_NODE], { readOutput: readOutput(container) })
        await keep(container)
      })
    }).then(async (image) => {
      if (!(await this.#lackingIn(image, [])).includes('node')) return image
      await engine.run(['rmi', image]).catch(() => {})
      throw lacksNode(`the one from ${defaultImage()} does not run there. Add Node to your image.`)
    })
  }

  /** The image that has these things added to `base`. If there is none yet, `add` must call `keep` with a container. */
  async #derive(base: string, added: string[], add: (keep: (container: string) => Promise<void>) => Promise<void>) {
    const image = `coppice-box:${createHash('sha256')
      .update(JSON.stringify([base, added]))
      .digest('hex')
      .slice(0, 16)}`
    const keep = async (container: string) =>
      void (await this.#engine.make(['commit', '--change', `LABEL ${HOST_LABEL}=none`, container, image]))
    await this.#inspect(image).catch(() => add(keep))
    return image
  }
}
