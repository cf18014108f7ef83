import { createLogger, type Logger } from '@coppice/actor-core'

const LEVELS: Record<number, string> = { 10: 'trace', 20: 'debug', 30: 'info', 40: 'warn', 50: 'error', 60: 'fatal' }
const INFO = 30

/** A pino line as a person would read it, or `undefined` for a worker's routine news. Other text passes as it is. */
function readableLog(line: string): string | undefined {
  if (!line.startsWith('{"level":')) return line
  try {
    const { level, time, node, actor, msg = '', err, ...fields } = JSON.parse(line)
    for (const name of ['pid', 'hostname', 'run', 'attempt']) delete fields[name]
    if (time === undefined) return line
    if (level === INFO && node === undefined) return undefined
    const parts = [node !== undefined && `[${actor} #${node}]`, level !== INFO && `${LEVELS[level]}:`, msg]
    return [...parts, Object.keys(fields).length > 0 && JSON.stringify(fields), err?.stack].filter(Boolean).join(' ')
  } catch {
    return line
  }
}

/** Passes on the lines that are worth reading. */
export function readableTo(say: (line: string) => void): (line: string) => void {
  return (line) => {
    const readable = readableLog(line)
    if (readable !== undefined) say(readable)
  }
}

/** A logger for a command that a person is watching. */
export function readableLogger(say: (line: string) => void = console.error): Logger {
  return createLogger(undefined, { write: readableTo(say) })
}
