import { mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { localFolder } from '@coppice/coppice/internal'
import { shellWord } from '../output/terminal.js'

function fileOf(id: string, extension: string): string {
  return join(localFolder(), 'runs', `${id}.${extension}`)
}

export const commandLine = (args: string[]) => ['coppice', ...args].map(shellWord).join(' ')

/** Notes how a local run is continued, for other commands to tell. */
export function rememberCommand(id: string, args: string[]): void {
  mkdirSync(join(localFolder(), 'runs'), { recursive: true })
  writeFileSync(fileOf(id, 'command'), commandLine(args))
}

export function commandThatContinues(id: string): string | undefined {
  try {
    return readFileSync(fileOf(id, 'command'), 'utf8')
  } catch {
    return undefined
  }
}

export function forgetRunFiles(id: string): void {
  for (const extension of ['command', 'log']) rmSync(fileOf(id, extension), { force: true })
}

export const openRunLog = (id: string) => openSync(fileOf(id, 'log'), 'a')
