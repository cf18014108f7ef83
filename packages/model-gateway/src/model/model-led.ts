import { CoppiceError, hasCode, InputError, messageOf, parse, type Schema } from '@coppice/actor-core'
import {
  type Actor,
  budgetAsBefore,
  costOf,
  defineAgent,
  formatUsage,
  type Scope,
  type Settled,
  toJson,
} from '@coppice/supervisor'
import { z } from 'zod'
import { modelExecutor } from './executor.js'
import type { ModelOptions } from './options.js'
import type { Conversation } from './provider-clients.js'
import { describeSchema, readReply } from './structured.js'

/** What `modelLed` takes. */
export interface ModelLedSpec {
  name: string
  model: ModelOptions
  /** What the model may start. It is shown each one's name, description and input schema. */
  catalogue: readonly { actor: Actor; description: string }[]
  instructions?: string
  /** Rounds of children. Default 8. */
  maxRounds?: number
  /** Children in one round. Default 16. */
  maxChildren?: number
  /** Malformed plans and refused spawns that are handed back, in all. Default 3. */
  corrections?: number
}

/** What an agent of `modelLed` gives. */
export interface ModelLedResult {
  answer: unknown
  rounds: number
  children: Pick<Settled, 'id' | 'label' | 'status' | 'spent'>[]
}

/** How much of a child's output the model is shown. */
const SHOWN_CHARS = 8_000

const limitsSchema = z.object({
  maxRounds: z.int().min(1).default(8),
  maxChildren: z.int().min(1).default(16),
  corrections: z.int().min(0).default(3),
})

function planSchemaFor(names: string[], maxChildren: number) {
  const budget = z
    .strictObject({ tokens: z.int().min(0), usd: z.number().min(0).max(1e6), iterations: z.int().min(0) })
    .partial()
  const child = z.strictObject({ actor: z.enum(names), task: z.unknown().optional(), budget: budget.optional() })
  return z
    .strictObject({ spawn: z.array(child).min(1).max(maxChildren).optional(), answer: z.unknown().optional() })
    .refine((plan) => (plan.spawn === undefined) !== (plan.answer === undefined), 'give either "spawn" or "answer"')
}

type ChildRequest = NonNullable<z.infer<ReturnType<typeof planSchemaFor>>['spawn']>[number]

function briefFor({ catalogue, instructions }: ModelLedSpec): string {
  const entries = catalogue.map(({ actor, description }) => {
    const schema = describeSchema((actor as { input?: Schema<unknown> }).input)
    return `- ${actor.name}: ${description}${schema ? ` Its task must fit: ${schema}` : ''}`
  })
  return [
    'You lead a team, in rounds. Reply with one JSON object and nothing else.',
    'To start workers, which run side by side: {"spawn":[{"actor":NAME,"task":TASK,"budget":{"tokens":N,"usd":N}}]}',
    'A budget is optional, comes out of yours, and is returned if it is not spent. Your own replies are paid for too.',
    'When you are done: {"answer":ANSWER}',
    'The workers are:',
    ...entries,
    instructions ?? '',
  ].join('\n')
}

const show = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(toJson(value)))

function describeChild(child: Settled): string {
  const spent = `spent ${formatUsage(costOf(child))}`
  if (child.status === 'down')
    return `${child.label} is down (${child.reason}; ${spent}): ${child.error?.message.slice(0, SHOWN_CHARS)}`
  const out = show(child.out)
  const verdict = child.verdict ? `; verdict ${JSON.stringify(child.verdict)}` : ''
  return `${child.label} is done (${spent}${verdict}): ${out.slice(0, SHOWN_CHARS)}${out.length > SHOWN_CHARS ? ' [cut]' : ''}`
}

async function describeBudget(scope: Scope): Promise<string> {
  const { deadline: _, ...balances } = await budgetAsBefore(scope)
  const limited = Object.entries(balances).flatMap(([dimension, { available }]) =>
    Number.isFinite(available) ? [[dimension, available]] : [],
  )
  return limited.length > 0 ? `You have ${formatUsage(Object.fromEntries(limited))} left.` : 'Your budget has no limit.'
}

/** Starts a round's children in order, and waits for those that were admitted. */
async function runRound(
  scope: Scope,
  actors: Map<string, Actor>,
  plan: ChildRequest[],
): Promise<{ settled: Settled[]; refusals: string[] }> {
  const refusals: string[] = []
  const results: Promise<Settled>[] = []
  for (const [index, { actor, task, budget }] of plan.entries()) {
    const spawn = await scope
      .spawn(actors.get(actor) as Actor<unknown>, task, { budget, label: `${actor} [${index}]` })
      .catch((error) => {
        if (!hasCode(error, 'INVALID_VALUE', 'VALUE_TOO_LARGE')) throw error
        return { ok: false as const, reason: messageOf(error), shortfall: undefined }
      })
    if (spawn.ok) results.push(spawn.handle.result())
    else
      refusals.push(
        `${actor} [${index}] was refused: ${spawn.reason}${spawn.shortfall ? `, ${formatUsage(spawn.shortfall)} short` : ''}`,
      )
  }
  return { settled: await Promise.all(results), refusals }
}

/**
 * Defines an agent in which a model picks children from a catalogue and gives them budgets, round after round. Each
 * call to that model is a leaf, so it is charged, and a replay does not repeat it.
 */
export function modelLed(spec: ModelLedSpec): Actor<unknown, ModelLedResult> {
  const { name, catalogue } = spec
  const { maxRounds, maxChildren, corrections } = parse(
    limitsSchema,
    spec,
    'INVALID_DEFINITION',
    `The driver "${name}"`,
  )
  if (!catalogue?.length)
    throw new InputError('INVALID_DEFINITION', `${name} needs at least one actor in its catalogue.`)
  const actors = new Map(catalogue.map(({ actor }) => [actor.name, actor]))
  const planSchema = planSchemaFor([...actors.keys()], maxChildren)
  const planner = modelExecutor({ ...spec.model, name: `${name} planner`, system: briefFor(spec) })

  return defineAgent({
    name,
    uses: [planner, ...actors.values()],
    async act(task: unknown, scope): Promise<ModelLedResult> {
      const messages: Conversation['messages'] = []
      const children: ModelLedResult['children'] = []
      let [news, rounds, mistakes] = [`The task: ${show(task)}`, 0, 0]
      function countMistake(what: string): void {
        if (++mistakes > corrections)
          throw new CoppiceError(
            'BAD_PLAN',
            `The model that leads ${name} made more than ${corrections} mistakes. The last: ${what}`,
          )
      }

      for (;;) {
        const left =
          rounds < maxRounds ? `Rounds left: ${maxRounds - rounds}.` : 'No round is left, so you must answer now.'
        // Cutting a result short may have split a character.
        messages.push({ role: 'user', content: `${news.toWellFormed()}\n${await describeBudget(scope)} ${left}` })
        const reply = await scope.call(planner, { messages }, { label: 'planner' })
        messages.push({ role: 'assistant', content: reply || '(nothing)' })

        // A step, since a parser's messages differ between versions, and the next task is made of them.
        const plan = await scope.step('read the plan', () => readReply(reply, planSchema)).catch(messageOf)
        if (typeof plan !== 'string' && !plan.spawn) return { answer: plan.answer, rounds, children }
        if (typeof plan === 'string' || rounds === maxRounds) {
          news = typeof plan === 'string' ? plan : 'No round is left.'
          countMistake(news)
          continue
        }
        const { settled, refusals } = await runRound(scope, actors, plan.spawn as ChildRequest[])
        if (settled.length > 0) rounds++
        children.push(...settled.map(({ id, label, status, spent }) => ({ id, label, status, spent })))
        if (refusals[0]) countMistake(refusals[0])
        news = [...refusals, ...settled.map(describeChild)].join('\n')
      }
    },
  })
}
