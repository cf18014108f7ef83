import { InputError } from '@coppice/actor-core'
import { z } from 'zod'
import { type Budget, splitBudget } from '../budget/amounts.js'
import type { Cluster } from '../cluster.js'
import { toQuestion } from '../journal/view.js'
import { ROOT } from '../record/events.js'
import type { OperatorOperation, Reply } from '../record/operations.js'
import { type Packed, pack } from '../record/payload.js'
import { runNotFound } from '../record/run-record.js'
import type { Question } from '../types/view.js'
import { checkAnswer } from './answers.js'

const QUESTIONS_LISTED = 20

const node = z.string().max(32).nullish()
const present = z.unknown().refine((value) => value !== undefined, 'is missing')

/**
 * What an operator can tell a run, whether through the client, the command or NATS. An unknown key is refused:
 * a misspelt `node` would otherwise cancel the whole run.
 */
export const commandSchemas = [
  z.strictObject({ type: z.literal('pause') }),
  z.strictObject({ type: z.literal('resume') }),
  z.strictObject({ type: z.literal('cancel'), node, reason: z.string().max(1024).nullish() }),
  z.strictObject({ type: z.literal('send'), node, message: present }),
  z.strictObject({ type: z.literal('answer'), question: z.string(), value: present }),
  z.strictObject({ type: z.literal('topUp'), budget: z.record(z.string(), z.unknown()) }),
] as const

export const commandSchema = z.discriminatedUnion('type', commandSchemas)
export type Command = z.infer<typeof commandSchema>

/** An answer names no open question, or more than one. */
export class UnknownQuestionError extends InputError {
  readonly open: Question[]

  constructor(asked: string, open: Question[]) {
    const matches = open.filter(({ question }) => question === asked).length
    const problem = matches > 1 ? `${matches} open questions match` : 'No open question matches'
    const listed = open
      .slice(0, QUESTIONS_LISTED)
      .map(({ id, question }) => `${id} ${JSON.stringify(question.slice(0, 200))}`)
    if (open.length > listed.length) listed.push(`and ${open.length - listed.length} more`)
    const remedy = open.length > 0 ? `Answer one of these by its id: ${listed.join(', ')}.` : 'None is open.'
    super('UNKNOWN_QUESTION', `${problem} ${JSON.stringify(asked.slice(0, 200))}. ${remedy}`)
    this.open = open
  }
}

const openQuestions = async (cluster: Cluster, run: string) => (await cluster.record(run).questions()).map(toQuestion)

/** A question is named by its id, or by its text if no other open question has the same. */
async function findWait(cluster: Cluster, run: string, asked: string): Promise<string> {
  if (/^q\d{1,15}$/.test(asked)) return asked.slice(1)
  const [match, another] = (await openQuestions(cluster, run)).filter(({ question }) => question === asked)
  // Even with no match the record is asked, since this may be a repeat of the request that closed the question.
  return match && !another ? match.id.slice(1) : ''
}

function toOperation(command: Command, wait: string): [OperatorOperation, Packed?] {
  switch (command.type) {
    case 'pause':
      return [{ type: 'pause', cause: 'operator' }]
    case 'resume':
      return [{ type: 'resume' }]
    case 'cancel':
      return [{ type: 'cancel', target: command.node ?? ROOT, why: command.reason?.toWellFormed() || undefined }]
    case 'send': {
      const packed = pack(command.message, 'The message')
      return [{ type: 'send', target: command.node ?? ROOT, message: packed.payload }, packed]
    }
    case 'answer': {
      const packed = pack(command.value, 'The answer')
      return [{ type: 'answer', wait, value: packed.payload }, packed]
    }
    case 'topUp': {
      const { limit: amounts = {}, deadlineMs } = splitBudget(command.budget as Budget)
      if (Object.keys(amounts).length > 0 || deadlineMs !== undefined) return [{ type: 'topUp', amounts, deadlineMs }]
      throw new InputError('INVALID_BUDGET', 'The top-up is empty. Give tokens, usd, iterations or deadlineMs.')
    }
  }
}

function explain(run: string, command: Command, { refused, dimension }: Reply<{ type: 'topUp' }>): Error {
  const target = `node ${JSON.stringify(('node' in command && command.node) || ROOT)}`
  switch (refused) {
    case 'RUN_ENDED':
      return new InputError(
        refused,
        `Run "${run}" has ended, or is being stopped. "coppice wait ${run}" gives its result.`,
      )
    case 'NODE_NOT_FOUND':
      return new InputError(refused, `Run "${run}" has no ${target}. "coppice show ${run}" lists its nodes.`)
    case 'NODE_ENDED':
      return new InputError(refused, `In run "${run}", ${target} has ended, and reads no more messages.`)
    case 'NO_LIMIT':
      return new InputError('INVALID_BUDGET', `Run "${run}" has no limit on ${dimension}, so there is none to raise.`)
    case 'TOO_LARGE':
      return new InputError(
        'INVALID_BUDGET',
        `That would take the run's ${dimension} past the largest amount that Coppice can count.`,
      )
    default:
      return runNotFound(run)
  }
}

/** Records a command. One with a `request` id that has been applied before changes nothing. */
export async function applyCommand(cluster: Cluster, run: string, request: string, command: Command): Promise<void> {
  const wait = command.type === 'answer' ? await findWait(cluster, run, command.question) : ''
  const [op, packed] = toOperation(command, wait)
  if (command.type === 'answer') await checkAnswer(cluster, run, wait, command.value)
  // Nothing above waits for a `send`, so messages are recorded in the order that they were given.
  const reply = await cluster.commit(run, { ...op, request }, packed)
  if (!reply.refused) return
  if (reply.refused === 'UNKNOWN_QUESTION' && command.type === 'answer') {
    throw new UnknownQuestionError(command.question, await openQuestions(cluster, run))
  }
  throw explain(run, command, reply)
}
