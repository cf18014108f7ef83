import { rm } from 'node:fs/promises'
import type { Logger } from '@coppice/actor-core'
import { allEnded, type Box, type BoxSpec, type CodingAgentRunner, type SandboxHost } from '@coppice/sandbox-agent'
import type { Store } from '../git/store.js'
import type { BoxSettings, GateResult, Revision } from '../records.js'
import { BoxPool } from './box-pool.js'
import { trackChanges } from './changed-paths.js'
import { type Base, checkOut, cloneBase, cloneSubmodules, hasHardLinks, settle } from './checkout.js'
import { type BoxEnvironment, pathsIn } from './environment.js'
import { noteOwnPaths, rewriteOwnPaths } from './own-paths.js'
import { keepOnlyDownloads, runSetup, SetupInputs } from './set-up.js'

/** What a worker has for one plan, and makes its checkouts from. */
export interface PlanResources {
  host: SandboxHost
  settings: BoxSettings
  base: Base
  store: Store
  runner: CodingAgentRunner
  environment: BoxEnvironment
  log: Logger
}

/** A commit that has been checked out and set up. Boxes start as copies of it. */
export interface PreparedCheckout {
  commit: string
  /** Left out if the plan has no set-up. */
  inputs?: SetupInputs
  spec: BoxSpec
  boxes: BoxPool
  /** Must be called on any further copy of one of those boxes. */
  adopt(copy: Box): Promise<void>
  close(): Promise<void>
}

export type Preparation = { lockfiles: Map<string, Buffer> } & (
  | { checkout: PreparedCheckout; failure?: undefined }
  | { checkout?: undefined; failure: GateResult }
)

export interface PrepareOptions {
  revision: Revision
  pack?: Uint8Array
  /** The plan's first checkout. Left out, this is that one. */
  first?: PreparedCheckout
  /** The lockfiles to bring up to date if the set-up fails. */
  lockfiles?: string[]
  signal: AbortSignal
  emit(text: string): void
}

/** The same for all of a plan's boxes, so that one can start on another's files without a copy. */
const systemOf = ({ settings, runner, environment }: PlanResources): BoxSpec => ({
  image: settings.image,
  install: runner.needs.install,
  readOnly: [...environment.readOnly, ...runner.needs.readOnly],
})

async function keepAsCheckout(box: Box, commit: string, inputs: SetupInputs | undefined, resources: PlanResources) {
  const { host, settings, runner, log } = resources
  await settle(box, commit)
  const isTrackable = !(inputs && (await hasHardLinks(box)))
  const hasOwnPaths = !host.isolates && inputs !== undefined && (await noteOwnPaths(box))
  const { workspace, home } = await pathsIn(box)
  const from = await box.checkpoint({ memory: false, leaveRunning: false })
  // If a path was missed, as one in a compressed file would be, it must lead to nothing and not to old code.
  if (!host.isolates)
    for (const folder of [workspace, home]) await rm(folder, { recursive: true, force: true }).catch(() => {})

  const { network, allowNet } = settings
  const spec = { ...systemOf(resources), from, network, allowNet, gateway: runner.needs.gateway }
  const adopt = async (copy: Box) => void (await allEnded([pathsIn(copy), hasOwnPaths && rewriteOwnPaths(copy)]))
  async function makeBox(): Promise<Box> {
    const copy = await host.create(spec)
    await adopt(copy).catch((error) => copy.delete().then(() => Promise.reject(error)))
    if (isTrackable) trackChanges(copy, commit)
    return copy
  }
  const boxes = new BoxPool(makeBox, log)
  return { commit, inputs, spec, boxes, adopt, close: async () => void (await allEnded([boxes.close(), box.delete()])) }
}

export async function prepareCheckout(resources: PlanResources, options: PrepareOptions): Promise<Preparation> {
  const { host, settings, base, environment } = resources
  const { revision, pack, first, lockfiles = [], signal, emit } = options
  const { commit } = revision
  const { setup: command } = settings
  const purpose = first ? 'later set-up' : 'first set-up'
  // A set-up is mostly there to download things.
  const spec = { ...systemOf(resources), from: first?.spec.from, network: command !== undefined }
  const box = await host.create({ ...spec, accessTimes: !first && command !== undefined }, { signal })
  let checkout: PreparedCheckout | undefined
  try {
    await first?.adopt(box)
    if (first) await keepOnlyDownloads(box).then(() => environment.removeWithheld(box))
    await cloneBase(box, settings, base)
    if (pack) await checkOut(box, { pack, commit }, signal)
    await cloneSubmodules(box, base)
    const env = await environment.variablesIn(box, purpose)
    await environment.prepareHome(box, purpose, env)
    const run =
      command === undefined
        ? undefined
        : await runSetup(box, { command, commit, purpose, environment, env, lockfiles, signal, emit })
    if (run?.failure) return { failure: run.failure, lockfiles: run.lockfiles }
    checkout = await keepAsCheckout(box, commit, run && new SetupInputs(run.read, first?.inputs), resources)
    return { checkout, lockfiles: run?.lockfiles ?? new Map() }
  } finally {
    if (!checkout) await box.delete()
  }
}
