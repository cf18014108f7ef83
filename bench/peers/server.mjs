// A peer's own server: on loopback, in a folder of its own, and gone when the benchmark lets go of this process.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'

export const folder = mkdtempSync(join(tmpdir(), 'coppice-peer-'))

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** Resolves once `probe` does. */
export async function startServer(program, args, options, probe) {
  const server = spawn(program, args, { cwd: folder, stdio: 'ignore', ...options })
  const exited = once(server, 'exit')
  process.on('exit', () => server.kill('SIGQUIT'))
  process.on('disconnect', async () => {
    process.on('uncaughtException', () => {})
    server.kill('SIGINT')
    await exited
    rmSync(folder, { recursive: true })
    process.exit()
  })
  for (let tries = 0; ; tries++) {
    try {
      return await probe()
    } catch (error) {
      if (tries === 300 || server.exitCode !== null) throw error
      await delay(100)
    }
  }
}
