import type { Limits } from '@coppice/plans'
import type { BackendName, CODING_AGENTS } from '@coppice/sandbox-agent'

export interface PlanFlags extends Partial<Limits> {
  agent?: (typeof CODING_AGENTS)[number]
  agentCmd?: string
  model?: string
  price?: string[]
  repo?: string
  setup?: string
  sandbox?: BackendName
  mount?: string[]
  network?: boolean
  archive?: string
}

export const DEFAULT_LIMITS: Limits = {
  maxParallel: 4,
  bestOf: 1,
  backoffMs: 1_000,
  attemptTimeoutMs: 1_800_000,
  gateTimeoutMs: 600_000,
}

export const PLAN_FLAGS = [
  ...['agent', 'agentCmd', 'model', 'price', 'repo', 'setup', 'sandbox', 'mount', 'network', 'archive'],
  ...Object.keys(DEFAULT_LIMITS),
] as (keyof PlanFlags)[]

export const flagOf = (name: string) => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`

export const isPlanFile = (path: string) => /\.(jsonc?|ya?ml)$/i.test(path)
