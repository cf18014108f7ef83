import { type ChildProcess, spawn } from 'node:child_process'
import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import type { Socket } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { InfraError, InputError, messageOf, preloadClients } from '@coppice/actor-core'
import type { Greeting, Notice } from './daemon.js'
import { fullDiskMessage, isAboutFullDisk } from './disk.js'
import { dialDaemon } from './election.js'
import { requireServers } from './programs.js'
import type { Urls } from './servers.js'

const DAEMON = fileURLToPath(new URL('daemon.js', import.meta.url))
const NO_DAEMON =
  'This program is a bundle, and the local cluster needs the coppice package to be installed in this folder. ' +
  'Install it, or set COPPICE_NATS_URL and COPPICE_REDIS_URL.'
const DIAL_EVERY_MS = 10
const DIAL_FOR_MS = 20_000

/** Hears what a person should know of the servers: a repair, or a full disk. */
type OnNotice = (notice: string) => void

export interface DaemonConnection {
  urls: Urls
  /** Resolves if the cluster cannot be brought back: its folder is gone, or it came back somewhere else. */
  lost: Promise<Error>
  /** If no other command uses the cluster, resolves once its servers have stopped. */
  leave(): Promise<void>
}

function prepare(folder: string): void {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 })
    if (!existsSync(join(folder, '.gitignore'))) writeFileSync(join(folder, '.gitignore'), '*\n')
  } catch (cause) {
    if (isAboutFullDisk(messageOf(cause))) throw failure(folder, messageOf(cause))
    const message = `The local cluster cannot keep its data in ${folder} (${messageOf(cause)}). Run in a folder that you can write to.`
    throw new InputError('FOLDER_UNUSABLE', message, { cause })
  }
}

/** Resolves `undefined` if the daemon goes away without a word. */
function greetingFrom(socket: Socket, onNotice: OnNotice): Promise<Greeting | undefined> {
  return new Promise((resolve) => {
    socket.once('close', () => resolve(undefined))
    const lines = createInterface({ input: socket }).on('error', () => {})
    lines.on('line', (line) => {
      const said: Greeting | Notice = JSON.parse(line)
      if ('notice' in said) return onNotice(said.notice)
      if ('urls' in said) {
        said.notices?.forEach(onNotice)
        socket.write('notices\n')
      }
      resolve(said)
    })
  })
}

const failure = (folder: string, message: string) =>
  isAboutFullDisk(message) || message === fullDiskMessage(folder)
    ? new InfraError('REDIS_FULL', fullDiskMessage(folder))
    : new InfraError('SERVER_FAILED', message)

async function connectToDaemon(folder: string, onNotice: OnNotice): Promise<{ socket: Socket; urls: Urls }> {
  const giveUpAt = performance.now() + DIAL_FOR_MS
  let candidate: ChildProcess | undefined
  let complaint = ''
  try {
    while (performance.now() < giveUpAt && !candidate?.exitCode) {
      const socket = await dialDaemon(folder).catch((cause) => {
        const remedy = 'Run as the user who started it, or delete its keeper.* files once it has stopped.'
        throw new InputError(
          'FOLDER_UNUSABLE',
          `Cannot reach the local cluster in ${folder} (${messageOf(cause)}). ${remedy}`,
        )
      })
      const greeting = socket && (await greetingFrom(socket, onNotice))
      if (socket && greeting && 'urls' in greeting) return { socket, urls: greeting.urls }
      socket?.destroy()
      if (greeting && 'error' in greeting) throw failure(folder, greeting.error)

      if (!candidate || candidate.exitCode !== null || candidate.signalCode !== null) {
        requireServers()
        if (!existsSync(DAEMON)) throw new InputError('INVALID_URL', NO_DAEMON)
        candidate = spawn(process.execPath, [DAEMON], {
          cwd: folder,
          detached: true,
          stdio: ['pipe', 'ignore', 'pipe'],
        })
        candidate.on('error', (error) => (complaint += error.message)).unref()
        candidate.stderr?.on('data', (chunk) => (complaint += chunk))
        preloadClients()
      }
      await delay(DIAL_EVERY_MS)
    }
    throw failure(folder, `The local cluster in ${folder} did not start. ${complaint.trim()}`)
  } finally {
    candidate?.stdin?.destroy()
    candidate?.stderr?.destroy()
  }
}

/** Finds the folder's cluster, or starts it, and keeps it up until `leave` or the end of this process. */
export async function joinLocalCluster(folder: string, onNotice: OnNotice): Promise<DaemonConnection> {
  if (!existsSync(folder)) requireServers()
  prepare(folder)
  const closed = (socket: Socket) =>
    new Promise((resolve) => (socket.closed ? resolve(true) : socket.once('close', resolve)))
  let connecting = connectToDaemon(folder, onNotice)
  let leaving = false
  const { urls } = await connecting

  // A daemon that is killed takes its servers with it. Its successor brings them back where they were.
  const lost = (async () => {
    for (;;) {
      await connecting.then(
        ({ socket }) => closed(socket),
        () => delay(1_000),
      )
      if (leaving) return new Promise<never>(() => {})
      if (!existsSync(folder))
        return new InfraError('UNREACHABLE', `The local cluster's folder, ${folder}, was deleted.`)
      connecting = connectToDaemon(folder, onNotice)
      const found = await connecting.catch(() => undefined)
      if (found && found.urls.redisUrl !== urls.redisUrl)
        return new InfraError('UNREACHABLE', 'The local cluster has restarted at another address. Run this again.')
    }
  })()

  return {
    urls,
    lost,
    async leave() {
      leaving = true
      await connecting.then(
        ({ socket }) => closed(socket.end()),
        () => {},
      )
    },
  }
}
