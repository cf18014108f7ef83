// What would fail every attempt fails the run instead, once, before anything is paid for.
import { defineExecutor, NonRetryableError } from '@coppice/supervisor'
import { lackingIn, notFoundIn, runCommand } from '../boxes/run-command.js'
import { type WorkspaceCache, withWorkspaceCache } from '../boxes/workspace-cache.js'
import { type BoxSettings, SETUP_ACTOR, type ToolCheck } from '../records.js'
import { suggestSetup } from '../tools/package-managers.js'

/** A program that is missing shows at once. */
const PROBE_WITHIN_MS = 20_000

export const setUp = defineExecutor({
  name: SETUP_ACTOR,
  execute: (settings: BoxSettings, ctx) =>
    withWorkspaceCache(settings, ctx, async ({ host, environment }) => ({
      backend: host.backend,
      toolchains: environment.toolchains,
    })),
})

async function remedyForAbsent(program: string, { settings, store }: WorkspaceCache): Promise<string> {
  if (program === 'source') return 'Gates run in sh, so write "." in place of "source".'
  if (settings.setup !== undefined) return 'Check its spelling, or install it in the set-up command.'
  const suggested = suggestSetup(await store.namesIn(settings.base.commit))
  return `Check its spelling, or install it with --setup ${suggested ? `'${suggested}'` : 'COMMAND'}.`
}

/** A gate is run only if a program that it may call is missing, since only that tells whether it does call it. */
export const checkTools = defineExecutor({
  name: 'coppice:plan-tools',
  execute: ({ site, checks }: { site: BoxSettings; checks: ToolCheck[] }, ctx) =>
    withWorkspaceCache(site, ctx, async (cache) => {
      const { environment, checkouts } = cache
      const { signal } = ctx
      const output = { cleanOutput: environment.cleanOutput, onTranscript: ctx.emit }
      await checkouts.first.boxes.lend(signal, async (box) => {
        const env = await environment.variablesIn(box, 'agent or gate')
        const lacking = await lackingIn(
          box,
          checks.map(({ program }) => program),
          env,
        )
        for (const { program, gates, isEssential } of checks.filter((check) => lacking.includes(check.program))) {
          const remedy = environment.remedyFor(program)
          const isPackaged = (await lackingIn(box, [`node_modules/.bin/${program}`], env)).length === 0
          if (!isEssential && (!remedy || isPackaged)) continue
          const results = []
          for (const gate of gates)
            results.push(await runCommand(box, gate, { env, timeoutMs: PROBE_WITHIN_MS, signal, ...output }))
          const result = results.at(-1)
          if (!result?.rc) continue
          if (!notFoundIn(result).includes(program) && !(remedy && isEssential && !isPackaged)) continue
          const advice = isPackaged
            ? `It is in node_modules/.bin, so write: npx ${program}`
            : (remedy ?? (await remedyForAbsent(program, cache)))
          throw new NonRetryableError(`This gate needs ${program}, which a box does not have: ${result.cmd}\n${advice}`)
        }
      })
    }),
})
