import { closeSync } from 'node:fs'
import { type Child, startChild } from './child.js'
import type { Call, Guest, Output } from './protocol.js'
import { openInput, openOutputs, pump } from './streams.js'

/** As a shell reports them. */
const CANNOT_START: Record<string, [exitCode: number, why: string]> = {
  ENOENT: [127, 'command not found'],
  EACCES: [126, 'permission denied'],
}

export async function exec(
  { stdin, ...program }: Parameters<Guest['exec']>[0],
  { signal, emit }: Call<Output>,
): Promise<{ exitCode: number }> {
  const [stdout, stderr] = openOutputs()
  const fds = [openInput(stdin), stdout.writer, stderr.writer]
  const send = (stream: Output['stream']) => (chunk: Buffer) => emit({ stream, data: chunk.toString('base64') })

  let child: Child
  try {
    child = await startChild(program, fds)
  } catch (error) {
    for (const { reader } of [stdout, stderr]) reader.destroy()
    const [exitCode, why] = CANNOT_START[Object(error).code] ?? []
    if (exitCode === undefined) throw error
    await send('stderr')(Buffer.from(`${program.argv[0]}: ${why}\n`))
    return { exitCode }
  } finally {
    for (const fd of fds) closeSync(fd)
  }

  let killing: Promise<void> | undefined
  const kill = () => {
    killing = child.kill()
    killing.catch(() => {})
  }
  if (signal.aborted) kill()
  signal.addEventListener('abort', kill)
  await Promise.all([
    pump(stdout.reader, child.exitCode, send('stdout')),
    pump(stderr.reader, child.exitCode, send('stderr')),
  ])
  await killing
  return { exitCode: await child.exitCode }
}
