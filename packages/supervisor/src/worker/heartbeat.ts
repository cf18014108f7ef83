/** A node, and the attempt at it, whose code the main thread is running. */
export interface RunningNode {
  run: string
  node: string
  attempt: number
  actor: string
}

export const BEAT_MS = 250

const [BEATS, STUCK_MS, NODE, ATTEMPT, RUN_BYTES, ACTOR_BYTES] = [0, 1, 2, 3, 4, 5]
const [RUN_AT, ACTOR_AT, SIZE] = [32, 96, 608]

/** Memory that the main thread shares with other threads, which can read it while the main thread is stuck. */
export class Heartbeat {
  readonly buffer: SharedArrayBuffer
  readonly #numbers: Int32Array
  readonly #text: Buffer
  #run = ''
  #actor = ''

  constructor(buffer = new SharedArrayBuffer(SIZE)) {
    this.buffer = buffer
    this.#numbers = new Int32Array(buffer, 0, RUN_AT / 4)
    this.#text = Buffer.from(buffer)
  }

  get beats(): number {
    return Atomics.load(this.#numbers, BEATS)
  }

  beat(): void {
    Atomics.add(this.#numbers, BEATS, 1)
  }

  /** For how long the watchdog has seen no beat. */
  get stuckMs(): number {
    return Atomics.load(this.#numbers, STUCK_MS)
  }

  set stuckMs(ms: number) {
    Atomics.store(this.#numbers, STUCK_MS, ms)
  }

  /** It is to be trusted only if it stays the same while the main thread is stuck. */
  get running(): RunningNode | undefined {
    const number = (slot: number) => Atomics.load(this.#numbers, slot)
    const text = (at: number, slot: number) => this.#text.toString('utf8', at, at + number(slot))
    if (number(ATTEMPT) === 0) return undefined
    return {
      run: text(RUN_AT, RUN_BYTES),
      node: `${number(NODE)}`,
      attempt: number(ATTEMPT),
      actor: text(ACTOR_AT, ACTOR_BYTES),
    }
  }

  /** Set before most callbacks, so it writes as little as it can. */
  set running(running: RunningNode | undefined) {
    const numbers = this.#numbers
    numbers[ATTEMPT] = running?.attempt ?? 0
    if (!running) return
    const { run, node, actor } = running
    numbers[NODE] = Number(node)
    if (run !== this.#run) numbers[RUN_BYTES] = this.#text.write(run, RUN_AT, ACTOR_AT - RUN_AT)
    if (actor !== this.#actor) numbers[ACTOR_BYTES] = this.#text.write(actor, ACTOR_AT)
    this.#run = run
    this.#actor = actor
  }
}

export const describeStuck = (running: RunningNode | undefined) =>
  running
    ? `is stuck in ${running.actor} #${running.node} of run ${running.run}`
    : 'is stuck in code that belongs to no running node'
