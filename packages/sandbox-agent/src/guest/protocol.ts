// What a host asks of the init in a box. This folder runs inside boxes, so it imports nothing but Node itself.

/** What a method gets beside its parameters. `emit` resolves once the caller has taken the event. */
export interface Call<Event = never> {
  signal: AbortSignal
  emit(event: Event): Promise<void>
}

export type GuestRequest = { id: number } & ({ method: string; params: unknown } | { ack: true } | { cancel: true })

export type GuestResponse = { id: number } & (
  | { event: unknown }
  | { result: unknown }
  | { error: { name: string; code: string; message: string } }
)

/** In the folder that the init starts in, which the box cannot write. */
export const LINK_SOCKET = 'link.sock'
export const IDENTITY_FILE = 'identity.json'
/** The init's second argument, if it is to speak on its standard streams and not on that socket. */
export const ON_STANDARD_STREAMS = '--stdio'

export interface Identity {
  COPPICE_BOX_ID: string
  COPPICE_SEED: string
}

export type Env = Record<string, string>
/** Bytes, in base64. */
export type Data = string
/** Files and input move in pieces of this size. */
export const PIECE_BYTES = 2 ** 20

export interface Program {
  argv: string[]
  env: Env
  cwd?: string
}

export interface Input {
  id: string
  data: Data
}

export interface Output {
  stream: 'stdout' | 'stderr'
  data: Data
}

/** The state of a box's session, and how many turns it has had. */
export interface SessionStatus {
  state: 'idle' | 'busy' | 'ended'
  /** How many prompts it has been sent. */
  turns: number
}

/** Bytes of one connection out of the box; with no `data`, its end. */
export interface Packet {
  connection: number
  data?: Data
  /** Its sender has no more to say, and still listens. */
  isHalfClose?: boolean
}

export interface Target {
  host: string
  port: number
}

/** Whether this is a loopback address, spelt in the usual way. */
export const isLoopback = (host: string) => /^(127(\.\d+){3}|::1)$/.test(host)

export type ProxyEvent = 'listening' | { connection: number; target: Target } | Packet

export interface ConnectFailure {
  /** The target is not allowed. Otherwise it could not be reached. */
  isRefused: boolean
  message: string
}

export interface Guest {
  /** When the signal aborts, kills the command and all that it started, and then returns. */
  exec(params: Program & { stdin?: Input }, call: Call<Output>): Promise<{ exitCode: number }>
  /** Sends a piece of a command's input ahead, so that the init never holds much of it. The last comes with `exec`. */
  feed(params: Input): Promise<void>
  write(params: { path: string; offset: number; data: Data; mode?: number }): Promise<void>
  read(params: { path: string }, call: Call<Data>): Promise<void>
  /** Emits each line that the session prints, up to the one that ends the turn. */
  prompt(params: Program & { sessionId?: string; prompt: string }, call: Call<string>): Promise<void>
  status(params: { sessionId: string }): Promise<SessionStatus | null>
  /** Listens on the box's loopback for as long as the call lasts. The first event is the port. */
  listen(params: null, call: Call<Packet | number>): Promise<void>
  packet(params: Packet): Promise<void>
  /** Serves an HTTP proxy for as long as the call lasts. It also listens at each of `forwarded`, and leads there. */
  proxy(params: { forwarded: Target[]; isOnlyWayOut: boolean }, call: Call<ProxyEvent>): Promise<void>
  /** Answers the proxy's request for a connection. */
  connected(params: { connection: number; failure?: ConnectFailure }): Promise<void>
  proxyPacket(params: Packet): Promise<void>
  /** The process groups of the commands that it has started, by which a host finds those that it has no other trace of. */
  groups(params: null): Promise<number[]>
  /** The host is about to hang up for a checkpoint, and is not dying. */
  expectHangUp(params: null): Promise<void>
}

/** Whether a line that a session printed is the last of its turn. */
export function endsTurn(line: string): boolean {
  try {
    return ['result', 'error'].includes(JSON.parse(line).type)
  } catch {
    return false
  }
}

export function failure(code: string, message: string): Error {
  return Object.assign(new Error(message), { code })
}
