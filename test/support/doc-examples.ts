// Runs the examples of a page of the docs, against the stand-in that the docs tell a reader to start.
// A `ts` or `jsonc` block is a file, named by its first line. A `console` block is commands, each with what it prints.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { startScriptedProvider } from 'coppice/testing'
import { expect, onTestFinished } from 'vitest'
import { script } from '../../examples/stand-in/script.mjs'

export const blocksIn = (page, language) =>
  [...page.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\`$`, 'gms'))].map((match) => match[1])

/** In what a page shows, … stands for any text within a line. */
const patternOf = (shown) => new RegExp(`^${shown.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '.*')}$`)

/** Runs a command in a process group of its own. `kill` is `kill -9` of that whole group. */
function start(command, options) {
  const child = spawn('sh', ['-c', command], { ...options, detached: true, stdio: ['ignore', 'pipe', 'pipe'] })
  const kill = () => process.kill(-child.pid, 'SIGKILL')
  onTestFinished(() => void (child.exitCode ?? child.signalCode ?? kill()))
  const ended = Promise.all([once(child, 'exit'), text(child.stdout), text(child.stderr)])
  return { kill, ended: ended.then(([[status, signal], stdout, stderr]) => ({ status, signal, stdout, stderr })) }
}

/**
 * A command that is shown to print "Killed" is killed during its second model call. The next command must then begin by
 * sending that call again, so the first is not paid for twice.
 */
export async function runCommandsIn(page, { cwd, env }) {
  let sent = []
  let killNow: (() => void) | undefined
  let cutOff: unknown
  const provider = await startScriptedProvider((request) => {
    if (sent.push(request.body) !== 2 || !killNow) return script(request)
    killNow()
    return new Promise(() => {})
  })
  onTestFinished(() => provider.close())
  const withModel = { ...env, OPENAI_BASE_URL: `${provider.url}/v1`, OPENAI_API_KEY: 'none' }

  const steps = blocksIn(page, 'console').flatMap((block) => block.split(/^\$ /m).slice(1))
  expect(steps.length).toBeGreaterThan(0)
  for (const step of steps) {
    const [, command, shown] = step.match(/(.*?)\n(.*)/s)
    const { kill, ended } = start(command, { cwd, env: withModel })
    sent = []
    killNow = shown === 'Killed\n' ? kill : undefined
    const { status, signal, stdout, stderr } = await ended
    expect(signal ?? status, `${command}\n${stdout}${stderr}`).toBe(killNow ? 'SIGKILL' : 0)
    if (!killNow) expect(stdout, command).toMatch(patternOf(shown))
    if (cutOff) expect(sent[0], command).toEqual(cutOff)
    cutOff = killNow && sent[1]
  }
}
