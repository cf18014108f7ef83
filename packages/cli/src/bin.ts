#!/usr/bin/env node
import { CommanderError } from 'commander'
import { createProgram } from './program.js'

const BAD_INPUT_OR_SETUP = 2

async function main(): Promise<number> {
  let status = 0
  try {
    await createProgram((result) => (status = result)).parseAsync()
    return status
  } catch (error) {
    // Commander has printed its own message.
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_INPUT_OR_SETUP
    // Loaded only now, so that --help loads nothing else.
    const [{ CoppiceError }, { escapeForTerminal }] = await Promise.all([
      import('@coppice/actor-core'),
      import('./output/terminal.js'),
    ])
    const text = error instanceof CoppiceError ? error.message : error instanceof Error ? error.stack : undefined
    console.error(`coppice: ${escapeForTerminal(text ?? String(error))}`)
    return BAD_INPUT_OR_SETUP
  }
}

// A reader that has seen enough, as `head` does, is no failure.
process.stdout.on('error', (error) => error.code === 'EPIPE' || process.exit(BAD_INPUT_OR_SETUP))
process.stderr.on('error', () => {})

const status = await main()
// An app may have left timers or sockets open, so the process is ended rather than left to end.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write('', resolve))))
process.exit(status)
