import type { Env } from '../guest/protocol.js'

export type Api = 'anthropic' | 'openai'

export const CODING_AGENTS = ['claude', 'codex', 'opencode'] as const
/** A coding agent: one of the programs that Coppice knows, or any shell command. */
export type AgentChoice = (typeof CODING_AGENTS)[number] | { command: string }

export interface TurnPlan {
  /** Where the program is, as the box sees it. */
  program: string
  model: string | undefined
  /** The session to continue. */
  sessionId: string | undefined
  /** The gateway's token, to use as the key. */
  token: string
  /** The gateway's base URL in the box, for each API that the worker has a key for, as that API's SDK takes it. */
  baseUrls: Partial<Record<Api, string>>
}

/** How to drive one program. It is given its prompt on standard input. */
export interface CodingAgent {
  /**
   * What to look for on the worker's PATH, and the npm package that has it. An image gets `version`, the one that is
   * tested, unless the user runs another. The latest may choose a model that has no listed price yet.
   */
  install?: { program: string; package: string; version: string }
  /** It needs a key for one of these. */
  apis: Api[]
  /** What it keeps of its sessions, beneath its home. */
  statePaths: string[]
  launch(plan: TurnPlan): { argv: string[]; env: Env }
  /** What a line of JSON that it printed tells. A program that prints none has no `read`. */
  read?(line: unknown): { sessionId?: string; text?: string; isCutShort?: boolean }
  /** The same line as text for a person: whole lines, or none. */
  transcribe?(line: unknown): string
}

/** The text at a path in a program's output, if there is any. */
export function textAt(value: unknown, ...path: string[]): string | undefined {
  const found = path.reduce((inner, key) => Object(inner)[key], value)
  return typeof found === 'string' && found ? found : undefined
}
