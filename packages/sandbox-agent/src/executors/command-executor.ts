import { homedir } from 'node:os'
import { resolve } from 'node:path'
import { CoppiceError, functionSchema, parse, type Schema } from '@coppice/actor-core'
import { type Actor, defineExecutor, type Verdict } from '@coppice/supervisor'
import { z } from 'zod'
import type { BoxSpec, ExecResult } from '../box/box.js'
import { describeFailure } from '../box/exec.js'
import { argvSchema, checkSpec, envSchema } from '../box/spec.js'
import { bareHost, workerHostFor } from './worker-host.js'

const PROGRESS_CHARS = 200

/** What `commandExecutor` takes. */
export interface CommandExecutorSpec<Task> {
  name: string
  input?: Schema<Task>
  /** A program and its arguments, which no shell reads. */
  command: readonly string[] | ((task: Task) => readonly string[])
  /** Default: the task, if `command` is a list; as it is if it is text or bytes, and otherwise as JSON. */
  stdin?(task: Task): string | Uint8Array | undefined
  /** Default: the worker's own folder; in a `box`, the workspace. */
  cwd?: string
  /** Beside these, it gets the worker's `PATH` and `HOME`, and nothing else of its environment. */
  env?: Record<string, string>
  timeoutMs?: number
  /** Runs it in a box like this, on the worker's sandbox host. Default: no isolation. */
  box?: BoxSpec
  /** With this, a status other than 0 is a result to be judged, and not a failure. */
  validate?(out: ExecResult, task: Task): Verdict | Promise<Verdict>
}

const specSchema = z.strictObject({
  command: z.union([argvSchema, functionSchema], "must be a list, like ['make', 'test'], or a function that gives one"),
  stdin: functionSchema.optional(),
  cwd: z.string().optional(),
  env: envSchema.optional(),
  timeoutMs: z.number().positive().optional(),
  box: z.unknown().optional(),
})

function asInput(task: unknown): string | Uint8Array | undefined {
  return typeof task === 'string' || task instanceof Uint8Array ? task : JSON.stringify(task)
}

/**
 * Defines an executor that runs a command. When its leaf ends, for any reason, the processes of the command are killed.
 *
 * @example
 * const test = commandExecutor({ name: 'test', command: (file: string) => ['node', '--test', file] })
 */
export function commandExecutor<Task = unknown>(spec: CommandExecutorSpec<Task>): Actor<NoInfer<Task>, ExecResult> {
  const { name, input, validate, ...rest } = spec
  parse(specSchema, rest, 'INVALID_DEFINITION', `The command executor "${name}"`)
  const { command, stdin = typeof command === 'function' ? undefined : asInput, cwd = '.', env, timeoutMs } = rest
  const isolated = rest.box && checkSpec(rest.box)

  return defineExecutor({
    name,
    input,
    validate,
    async execute(task: Task, ctx) {
      const { signal } = ctx
      const argv = typeof command === 'function' ? command(task) : command
      const token = isolated?.gateway?.admit(ctx)
      const box = await (await (isolated ? workerHostFor([isolated]) : bareHost())).create(isolated, { signal })
      box.onRefusal((message) => ctx.emit(`${message}\n`))
      try {
        const result = await box.exec(argv, {
          stdin: stdin?.(task),
          cwd: isolated ? cwd : resolve(cwd),
          env: { ...(!isolated && { HOME: homedir() }), ...(token && { COPPICE_GATEWAY_TOKEN: token }), ...env },
          timeoutMs,
          signal,
          onOutput: (text) => ctx.progress(text.trimEnd().slice(-PROGRESS_CHARS)),
        })
        if (result.exitCode === 0 || validate) return result
        throw new CoppiceError('COMMAND_FAILED', `${argv[0]} ${describeFailure(result)}`)
      } finally {
        await box.delete()
      }
    },
  })
}
