import { StringDecoder } from 'node:string_decoder'
import { MAX_TIMER_MS, parse, unlessAborted } from '@coppice/actor-core'
import Denque from 'denque'
import { z } from 'zod'
import { newId } from '../guest/process-tree.js'
import { type Input, PIECE_BYTES } from '../guest/protocol.js'
import { childController } from '../signals.js'
import type { ExecOptions, ExecResult } from './box.js'
import type { GuestConnection } from './guest-connection.js'
import { argvSchema, bytesSchema, envSchema, pathSchema } from './spec.js'

const optionsSchema = z.strictObject({
  stdin: bytesSchema.optional(),
  env: envSchema.optional(),
  cwd: pathSchema.optional(),
  timeoutMs: z.number().positive().max(MAX_TIMER_MS).optional(),
  maxOutputBytes: z
    .int()
    .min(0)
    .max(2 ** 28)
    .default(2 ** 20),
  onOutput: z.custom<ExecOptions['onOutput']>().optional(),
  signal: z.instanceof(AbortSignal).optional(),
})
const outputSchema = z.object({ stream: z.enum(['stdout', 'stderr']), data: z.string() })
const endSchema = z.object({ exitCode: z.int() })

/** The end of a stream of text. */
export class Tail {
  readonly #maxBytes: number
  readonly #chunks = new Denque<Buffer>()
  #keptBytes = 0
  #seenBytes = 0
  #oldest: Buffer = Buffer.alloc(0)

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes
  }

  get isCut(): boolean {
    return this.#seenBytes > this.#maxBytes
  }

  add(chunk: Buffer): void {
    this.#chunks.push(chunk)
    this.#keptBytes += chunk.length
    this.#seenBytes += chunk.length
    while (this.#keptBytes > this.#maxBytes) {
      this.#oldest = this.#chunks.shift() as Buffer
      this.#keptBytes -= this.#oldest.length
    }
  }

  /** Takes what is kept, starting at a whole character. */
  take(): string {
    const chunks = [this.#oldest]
    for (let chunk = this.#chunks.shift(); chunk; chunk = this.#chunks.shift()) chunks.push(chunk)
    const bytes = Buffer.concat(chunks)
    let start = Math.max(0, bytes.length - this.#maxBytes)
    while (this.isCut && ((bytes[start] ?? 0) & 0xc0) === 0x80) start++
    return bytes.toString('utf8', start)
  }
}

/** Sends all but the last piece of a command's input, and gives that. */
async function feed(guest: GuestConnection, bytes: Buffer, signal: AbortSignal | undefined): Promise<Input> {
  const id = newId()
  for (let start = 0; ; start += PIECE_BYTES) {
    const piece = { id, data: bytes.toString('base64', start, start + PIECE_BYTES) }
    if (start + PIECE_BYTES >= bytes.length) return piece
    await guest('feed', piece, { signal })
  }
}

export async function exec(
  guest: GuestConnection,
  boxEnv: Record<string, string> | undefined,
  command: readonly string[],
  options: ExecOptions,
): Promise<ExecResult> {
  const argv = parse(argvSchema, command, 'INVALID_OPTION', 'The command')
  const checked = parse(optionsSchema, options, 'INVALID_OPTION', `The call of ${argv[0]}`)
  const { stdin, env, cwd, timeoutMs, maxOutputBytes, onOutput, signal } = checked
  const tails = { stdout: new Tail(maxOutputBytes), stderr: new Tail(maxOutputBytes) }
  const decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() }
  const take = ({ stream, data }: z.infer<typeof outputSchema>) => {
    const chunk = Buffer.from(data, 'base64')
    tails[stream].add(chunk)
    const taken = onOutput?.(decoders[stream].write(chunk), stream)
    if (!(taken instanceof Promise)) return undefined
    // A listener that never answers must not keep a command from being stopped.
    taken.catch(() => {})
    return unlessAborted(() => taken, [stop.signal]).catch((error) => stop.signal.aborted || Promise.reject(error))
  }

  const stop = childController(signal)
  let timer: NodeJS.Timeout | undefined
  const params = { argv, cwd, env: { ...boxEnv, ...env } }
  try {
    const last = stdin === undefined ? undefined : await feed(guest, Buffer.from(stdin), signal)
    if (timeoutMs) timer = setTimeout(() => stop.abort(), timeoutMs)
    const end = await guest(
      'exec',
      { ...params, stdin: last },
      { signal: stop.signal, events: { schema: outputSchema, take } },
    )
    const { exitCode } = endSchema.parse(end)
    signal?.throwIfAborted()
    return {
      exitCode,
      stdout: tails.stdout.take(),
      stderr: tails.stderr.take(),
      ...(stop.signal.aborted && exitCode !== 0 && { timedOut: true }),
      ...((tails.stdout.isCut || tails.stderr.isCut) && { truncated: true }),
    }
  } finally {
    clearTimeout(timer)
    stop.release()
  }
}

/** "exited with status 2", and the end of what it said. */
export function describeFailure({ exitCode, timedOut, stdout, stderr }: ExecResult): string {
  const lastWords = (stderr.trim() || stdout.trim()).slice(-2_000)
  return `${timedOut ? 'ran out of time' : `exited with status ${exitCode}`}${lastWords ? `:\n${lastWords}` : '.'}`
}
