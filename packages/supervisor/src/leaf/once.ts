import { AsyncLocalStorage } from 'node:async_hooks'
import { functionSchema, parse } from '@coppice/actor-core'
import { z } from 'zod'
import type { Records } from '../attempt/records.js'

const onceSchema = z.object({ key: z.string().min(1).max(1_024), fn: functionSchema })

/** One function that is running under `once`. */
interface Frame {
  recordKey: string
  hasCalledModel: boolean
}

const frames = new AsyncLocalStorage<Frame[]>()

/** Notes that a model is being called. Gives the keys of the records of the `once` calls that this is inside. */
export function noteModelCall(): string[] {
  const around = frames.getStore() ?? []
  for (const frame of around) frame.hasCalledModel = true
  return around.map(({ recordKey }) => recordKey)
}

/** The message is left out: that of a failed request or command may quote a key, and the code may be catching it. */
export function kindAndPlaceOf(err: unknown): string {
  if (!(err instanceof Error)) return 'a value that is not an Error'
  const lines = String(err.stack).replace(err.message, '').split('\n')
  const place = lines.find((line) => /^\s+at .*:\d+:\d+\)?$/.test(line) && !/node:|node_modules/.test(line))
  return [err.name, place?.trim()].filter(Boolean).join(' ')
}

export interface OnceHost {
  records: Records
  isStopping(): boolean
  /** Whether the leaf's code has its signal. */
  hasSignal(): boolean
  /** Frameworks hand a tool's error to the model, so without this nobody else would see it. */
  onError(err: unknown): void
}

/** `ctx.once`. */
export class Once {
  readonly #host: OnceHost
  readonly #results = new Map<string, Promise<unknown>>()

  constructor(host: OnceHost) {
    this.#host = host
  }

  async run(key: string, fn: () => unknown): Promise<unknown> {
    parse(onceSchema, { key, fn }, 'INVALID_OPTION', 'The call of once(key, fn)')
    const result = this.#results.get(key) ?? this.#recordedOr(key, fn)
    this.#results.set(key, result)
    result.catch(() => this.#results.delete(key))
    return result
  }

  async #recordedOr(key: string, fn: () => unknown): Promise<unknown> {
    const { records, isStopping, hasSignal, onError } = this.#host
    // JSON spells any string in well-formed UTF-8.
    const name = JSON.stringify(key)
    const frame = { recordKey: `once ${name}`, hasCalledModel: false }
    const recorded = await records.get(frame.recordKey)
    if (recorded) return recorded.value
    const value = await frames
      .run([...(frames.getStore() ?? []), frame], async () => fn())
      .catch((err) => {
        if (!isStopping()) onError(err)
        throw err
      })
    // Tools often catch their errors, and would record "aborted" as a result.
    const mayBeCutShort = isStopping() && (hasSignal() || frame.hasCalledModel)
    if (!mayBeCutShort) await records.put(frame.recordKey, value, `The result of once(${name})`)
    return value
  }
}
