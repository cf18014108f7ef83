import { isAbsolute, resolve } from 'node:path'
import { parse } from '@coppice/actor-core'
import type { Gateway } from '@coppice/model-gateway'
import { z } from 'zod'
import type { BoxCheckpoint } from './box.js'
import { CheckpointHandle } from './checkpoint-handle.js'

/** What a host must know in order to start a box. Paths are the host's. */
export interface Shape {
  /** A folder that the workspace starts as a copy of. */
  copy?: string
  /** A folder that is the box's system, in place of the host's tools. It needs `/bin/sh` and `mkfifo`. */
  root?: string
  /** More of the host's files and folders, seen read-only at the same paths. */
  readOnly?: readonly string[]
  /** Shares the host's network, its loopback included. Such a box cannot be forked live. */
  network?: boolean
  /** A host that cannot enforce them refuses the box. Threads count as processes. */
  limits?: { memoryMb?: number; cpus?: number; processes?: number }
}

export interface BoxSpec extends Shape {
  /** Starts with the files of another box's checkpoint, and none of its processes or its spec. */
  from?: BoxCheckpoint
  /** Written to the workspace, by path. */
  files?: Record<string, string | Uint8Array>
  /** Runs once, after `files`, and must succeed. Forks do not run it again. */
  setup?: readonly string[]
  /** The program that `streamPrompt` starts for each session. */
  session?: readonly string[]
  /** For everything that runs in it. Nothing of the host's environment is passed on. */
  env?: Record<string, string>
  /** Makes this gateway reachable in the box, at `COPPICE_GATEWAY_URL`. */
  gateway?: Gateway
}

const textSchema = z.string().regex(/^[^\0]*$/, 'must not hold a NUL character')
export const pathSchema = textSchema.min(1)
export const bytesSchema = z.union([z.string(), z.instanceof(Uint8Array)], 'must be a string or bytes')
export const envSchema = z.record(z.string().regex(/^[^=\0]+$/), textSchema)
export const argvSchema = z
  .array(textSchema, "must be a list, like ['sh', '-c', 'make test']")
  .refine(([program]) => program, 'must start with a program')

const hostPath = pathSchema.transform((path) => (isAbsolute(path) ? path : resolve(path)))

export const shapeSchema = z.strictObject({
  copy: hostPath.optional(),
  root: hostPath.optional(),
  readOnly: z.array(hostPath).optional(),
  network: z.boolean().optional(),
  limits: z
    .strictObject({
      memoryMb: z.int().min(32).optional(),
      cpus: z.number().min(0.01).max(4_096).optional(),
      processes: z.int().min(1).optional(),
    })
    .optional(),
})

const specSchema = shapeSchema
  .extend({
    from: z.instanceof(CheckpointHandle, { error: "must be what a box's checkpoint() gave" }).optional(),
    files: z.record(pathSchema, bytesSchema).optional(),
    setup: argvSchema.optional(),
    session: argvSchema.optional(),
    env: envSchema.optional(),
    gateway: z.custom<Gateway>((value) => 'admit' in Object(value), 'must be what openGateway gave').optional(),
  })
  .refine(({ from, copy }) => !(from && copy), 'it cannot have both "from" and "copy"')

export function checkSpec(spec: BoxSpec): BoxSpec {
  return parse(specSchema, spec, 'INVALID_OPTION', "The box's spec")
}
