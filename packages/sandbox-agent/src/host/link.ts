import { once } from 'node:events'
import { rmSync } from 'node:fs'
import { createServer, type Socket } from 'node:net'
import { join } from 'node:path'
import { endsWithin, InfraError, messageOf, unlessAborted, withSocketPath } from '@coppice/actor-core'
import { z } from 'zod'
import { Caller } from '../box/caller.js'
import { withoutEvents } from '../box/service.js'
import { LINK_SOCKET } from '../guest/protocol.js'

const ANSWER_WITHIN_MS = 10_000

/**
 * A host's connection to the init of one box. The box calls, and the host listens in a folder that the box cannot write:
 * the other way round, a box could swap its socket for a link to any other socket on the machine.
 */
export class Link {
  readonly caller = new Caller()
  readonly #box: string
  readonly #folder: string
  #socket: Socket | undefined

  constructor(box: string, folder: string) {
    this.#box = box
    this.#folder = folder
  }

  /** Listens, calls `start`, and resolves when that has ended and the init has called. */
  async accept(start: () => Promise<unknown>, signal: AbortSignal): Promise<void> {
    const server = createServer()
    server.maxConnections = 1
    const called = new Promise<void>((resolve) => server.once('connection', (socket) => resolve(this.#use(socket))))
    try {
      await withSocketPath(this.#folder, LINK_SOCKET, (path) => once(server.listen(path), 'listening'))
      await start()
      await unlessAborted(() => called, [signal])
    } finally {
      server.close()
      rmSync(join(this.#folder, LINK_SOCKET), { force: true })
    }
  }

  /** Resolves when the init has heard all that was said before. */
  async ping(): Promise<void> {
    await this.#soon(this.caller.call('status', { sessionId: '' }, withoutEvents()))
  }

  /** The process groups that the init says it has started. */
  async groups(): Promise<number[]> {
    return z.array(z.int()).parse(await this.#soon(this.caller.call('groups', null, withoutEvents())))
  }

  /** Leaves the box with no connection. Calls in flight, and new ones, go on after the next `accept`. */
  async hangUp(): Promise<void> {
    const hangingUp = this.caller.call('expectHangUp', null, withoutEvents()).then(() => {
      const socket = this.#socket as Socket
      this.#socket = undefined
      this.caller.channel.detach()
      return new Promise((resolve) => socket.end().once('close', resolve))
    })
    await this.#soon(hangingUp)
  }

  close(reason: Error): void {
    this.caller.break(reason)
    this.#socket?.destroy()
  }

  async #soon<T>(answer: Promise<T>): Promise<T> {
    if (await endsWithin(answer, ANSWER_WITHIN_MS)) return answer
    throw new InfraError('BOX_GONE', `Box ${this.#box} does not answer.`)
  }

  #use(socket: Socket): void {
    let why = 'its main process has ended, or was killed'
    this.#socket = socket
    this.caller.channel.attach(socket)
    socket.on('error', (error) => {
      if (!('syscall' in error))
        why = `its main process sent a message that is not valid (${messageOf(error).slice(0, 200)})`
    })
    socket.once('close', () => {
      if (this.#socket === socket) this.close(new InfraError('BOX_GONE', `Box ${this.#box} is gone: ${why}.`))
    })
  }
}
