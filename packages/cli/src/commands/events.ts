import { openRun, type RunEvent, toJson } from '@coppice/supervisor'
import { print, printJson } from '../output/stdout.js'
import { oneLine } from '../output/terminal.js'
import { withRun } from './with-run.js'

function eventLine(event: RunEvent): string {
  const { seq, at, type, node, id: _, ...fields } = event as RunEvent & { node?: string; id?: string }
  const details = Object.entries(fields).map(([name, value]) => {
    const shown = name === 'error' ? (value as Error).message : value
    return `${name}=${oneLine(JSON.stringify(toJson(shown)), 120)}`
  })
  const place = node === undefined ? '' : `#${node}`
  return [String(seq).padStart(5), new Date(at).toISOString(), place.padEnd(5), type.padEnd(10), ...details]
    .join(' ')
    .trimEnd()
}

export function events(
  id: string,
  { json, until, follow = until !== undefined }: { json?: boolean; follow?: boolean; until?: string },
): Promise<number> {
  return withRun(id, async (cluster) => {
    for await (const event of openRun(cluster, id).events({ follow, previews: !json })) {
      if (!(await (json ? printJson(event) : print(eventLine(event)))) || event.type === until) return 0
    }
    if (until === undefined) return 0
    console.error(`Run ${id} has ended, with no "${oneLine(until)}" event.`)
    return 1
  })
}
