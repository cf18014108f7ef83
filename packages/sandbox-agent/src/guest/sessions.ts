import { closeSync } from 'node:fs'
import { type Child, startChild } from './child.js'
import { Lines } from './lines.js'
import { type Call, endsTurn, failure, type Guest, type Program, type SessionStatus } from './protocol.js'
import { openOutputs, pump } from './streams.js'

const MAX_LINE_BYTES = 8 * 2 ** 20
const LAST_WORDS_CHARS = 2_000
/** What a session is told again with each prompt, since a fork's memory holds its parent's. */
const RENEWED = ['COPPICE_BOX_ID', 'COPPICE_SEED', 'COPPICE_GATEWAY_URL']

/** A long-lived program that is sent one prompt at a time. */
class Session {
  readonly #id: string | undefined
  readonly #child: Promise<Child>
  readonly #ended: Promise<void>
  #turns = 0
  #turn: { emit(line: string): Promise<void>; finish(): void } | undefined
  #howItEnded: string | undefined
  #lastWords = ''

  constructor(id: string | undefined, program: Program) {
    const [stdout, stderr] = openOutputs()
    this.#id = id
    this.#child = startChild(program, ['pipe', stdout.writer, stderr.writer])
    for (const { writer } of [stdout, stderr]) closeSync(writer)

    const lines = new Lines(MAX_LINE_BYTES)
    const exitCode = this.#child.then(
      async (child) => {
        child.process.stdin?.on('error', () => {})
        const status = await child.exitCode
        this.#howItEnded ??= `it exited with status ${status}`
      },
      (error) => {
        this.#howItEnded = `it could not start (${error.message})`
      },
    )
    this.#ended = Promise.all([
      pump(stdout.reader, exitCode, (chunk) => this.#hear(() => lines.feed(chunk))),
      pump(stderr.reader, exitCode, async (chunk) => {
        this.#lastWords = (this.#lastWords + chunk).slice(-LAST_WORDS_CHARS)
      }),
    ]).then(() => this.#hear(() => [lines.rest()]))
  }

  get status(): SessionStatus {
    return { state: this.#howItEnded ? 'ended' : this.#turn ? 'busy' : 'idle', turns: this.#turns }
  }

  async prompt(prompt: string, env: Record<string, string | undefined>, { emit, signal }: Call<string>): Promise<void> {
    if (this.#howItEnded) throw this.#failure('SESSION_GONE', 'is gone')
    if (this.#turn)
      throw failure('SESSION_BUSY', `Session ${this.#id} is still answering a prompt. Send one prompt at a time.`)
    const finished = new Promise<true>((resolve) => (this.#turn = { emit, finish: () => resolve(true) }))
    const message = { type: 'prompt', sessionId: this.#id, turn: ++this.#turns, prompt, env }
    // Nobody can tell what state an interrupted turn has left behind.
    signal.addEventListener('abort', () => void this.end('a turn was interrupted').catch(() => {}))
    const child = await this.#child.catch(() => undefined)
    child?.process.stdin?.write(`${JSON.stringify(message)}\n`)
    if (await Promise.race([finished, this.#ended])) return
    await this.end('')
    throw this.#failure('TURN_FAILED', 'ended with no result')
  }

  async end(why: string): Promise<void> {
    this.#howItEnded ??= why
    await (await this.#child.catch(() => undefined))?.kill()
  }

  async #hear(read: () => string[]): Promise<void> {
    try {
      for (const line of read()) {
        const turn = this.#turn
        if (!turn || !line) continue
        await turn.emit(line)
        if (!endsTurn(line)) continue
        this.#turn = undefined
        turn.finish()
      }
    } catch (error) {
      await this.end((error as Error).message).catch(() => {})
    }
  }

  #failure(code: string, what: string): Error {
    const lastWords = this.#lastWords.trim()
    return failure(
      code,
      `${this.#id === undefined ? 'The session' : `Session ${this.#id}`} ${what}: ${this.#howItEnded}.${lastWords && `\n${lastWords}`}`,
    )
  }
}

/** Ended sessions stay here, so that a prompt for one is refused, and does not start a program with no context. */
const sessions = new Map<string, Session>()

export async function prompt(params: Parameters<Guest['prompt']>[0], call: Call<string>): Promise<void> {
  const { sessionId, prompt, ...program } = params
  const session = (sessionId && sessions.get(sessionId)) || new Session(sessionId, program)
  if (sessionId) sessions.set(sessionId, session)
  const renewed = Object.fromEntries(RENEWED.map((name) => [name, process.env[name]]))
  await session.prompt(prompt, { ...program.env, ...renewed }, call)
  if (!sessionId) await session.end('it had its one turn')
}

export async function status({ sessionId }: { sessionId: string }): Promise<SessionStatus | null> {
  return sessions.get(sessionId)?.status ?? null
}
