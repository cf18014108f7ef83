import type { TurnReport } from '@coppice/sandbox-agent'

/** EX_TEMPFAIL: how a command says that it should be tried again later. */
const TRY_LATER = 75
/** As a shell reports a program that it cannot run, or cannot find. */
const CANNOT_RUN = [126, 127]
const WORDS_KEPT = 500

export const OUT_OF_BUDGET = 'The budget ran out.'

const unpriced = (model: string) =>
  `The model ${model} has no known price, so a budget in dollars cannot be enforced. Choose another with --model, or give its provider's prices, in dollars for a million tokens in and out: --price ${model}=IN/OUT`

/** Why an agent's turn did not end well. */
export interface AgentFailure {
  /**
   * - `failed`: this attempt has.
   * - `outage`: the cause is not the agent's, and should pass.
   * - `fatal`: every attempt of every node would fail in the same way.
   */
  kind: 'failed' | 'outage' | 'fatal'
  message: string
}

/** Why the gateway refused the agent, if it would again. */
export const cutOffBy = (report: TurnReport) =>
  report.refusal ? OUT_OF_BUDGET : report.unpriced && unpriced(report.unpriced)

function withLastWords(what: string, { text, stderr }: TurnReport): string {
  const last = (said: string) => said.trim().split('\n').slice(-3).join('\n').slice(-WORDS_KEPT).toWellFormed()
  const words = [last(text), last(stderr)].filter(Boolean).join('\n')
  return words ? `${what}: ${words}` : `${what}.`
}

export interface TurnFacts {
  timeoutMs: number
  changedNothing: boolean
  /** If this machine has a program that the agent says it did not find: what to do about that. */
  remedy?: string
}

export function agentFailureOf(report: TurnReport, facts: TurnFacts): AgentFailure | undefined {
  const { exitCode, timedOut, providerFailure: provider } = report
  const cutOff = cutOffBy(report)
  if (cutOff) return { kind: 'failed', message: cutOff }
  if (provider?.kind === 'refused') {
    const remedy = 'Check the key in ANTHROPIC_API_KEY or OPENAI_API_KEY, and that its account has credit.'
    return { kind: 'fatal', message: `The key was refused. ${provider.message}\n${remedy}` }
  }
  if (provider?.kind === 'outage' || (provider && exitCode !== 0 && !timedOut))
    return { kind: 'outage', message: provider.message }
  if (timedOut) return { kind: 'failed', message: `The agent was stopped after ${facts.timeoutMs} ms.` }
  if (report.isCutShort) return { kind: 'failed', message: "The agent's last reply was cut short by its output limit." }
  if (exitCode === 0) return undefined

  const message = withLastWords(`The agent exited with status ${exitCode}`, report)
  if (exitCode === TRY_LATER) return { kind: 'outage', message }
  if (!CANNOT_RUN.includes(exitCode) || report.asked || !facts.changedNothing) return { kind: 'failed', message }
  const remedy = facts.remedy ?? 'Check its spelling. A program or script of your own needs --mount PATH.'
  return { kind: 'fatal', message: `The agent cannot be run in a box. ${message}\n${remedy}` }
}
