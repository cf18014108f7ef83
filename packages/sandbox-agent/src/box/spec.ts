import { isAbsolute, resolve } from 'node:path'
import { parse } from '@coppice/actor-core'
import type { Gateway } from '@coppice/model-gateway'
import { z } from 'zod'
import { allowNetSchema } from '../network/allow-list.js'
import type { BoxSpec } from './box.js'
import { CheckpointHandle } from './checkpoint-handle.js'

const textSchema = z.string().regex(/^[^\0]*$/, 'must not contain a NUL character')
export const pathSchema = textSchema.min(1)
export const bytesSchema = z.union([z.string(), z.instanceof(Uint8Array)], 'must be a string or bytes')
export const envSchema = z.record(z.string().regex(/^[^=\0]+$/), textSchema)
export const argvSchema = z
  .array(textSchema, "must be a list, like ['sh', '-c', 'make test']")
  .refine(([program]) => program, 'must start with a program')

export const imageSchema = z.string().regex(/^[a-z\d][\w./:@-]{0,500}$/i, 'must name an image, like "node:22"')

const hostPath = pathSchema.transform((path) => (isAbsolute(path) ? path : resolve(path)))

export const configSchema = z.strictObject({
  copy: hostPath.optional(),
  root: hostPath.optional(),
  image: imageSchema.optional(),
  install: z
    .record(z.string().regex(/^\w[\w.-]*$/), z.string().regex(/^[\w@][^\s\0]*$/, 'must name an npm package'))
    .optional(),
  readOnly: z.array(hostPath).optional(),
  accessTimes: z.boolean().optional(),
  network: z.boolean().optional(),
  allowNet: allowNetSchema.optional(),
  limits: z
    .strictObject({
      memoryMb: z.int().min(32).optional(),
      cpus: z.number().min(0.01).max(4_096).optional(),
      processes: z.int().min(1).optional(),
    })
    .optional(),
})

const specSchema = configSchema
  .extend({
    from: z.instanceof(CheckpointHandle, { error: "must be what a box's checkpoint() gave" }).optional(),
    files: z.record(pathSchema, bytesSchema).optional(),
    setup: argvSchema.optional(),
    session: argvSchema.optional(),
    env: envSchema.optional(),
    gateway: z.custom<Gateway>((value) => 'admit' in Object(value), 'must be what openGateway gave').optional(),
  })
  .refine(({ from, copy }) => !(from && copy), 'it cannot have both "from" and "copy"')
  .refine(({ network, allowNet }) => !(network && allowNet), 'it cannot have both "network" and "allowNet"')

export function checkSpec(spec: BoxSpec): BoxSpec {
  return parse(specSchema, spec, 'INVALID_OPTION', "The box's spec")
}
