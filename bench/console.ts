import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { findProgram } from '@coppice/actor-core'
import { chromium } from 'playwright-core'
import { fanOut } from './app.js'
import { interleave, type Row, timed, under } from './measure.js'
import { BIN, type Stage } from './stage.js'

/** Scrolls ten rows a frame for 120 frames, and gives the time that nine frames in ten stay within. */
const SCROLL = `(async () => {
  const [tree, times] = [document.querySelector('[role=tree]'), []]
  for (let frame = 0; frame <= 120; frame++) {
    times.push(await new Promise(requestAnimationFrame))
    tree.scrollTop += 320
  }
  return times.slice(1).map((time, index) => time - times[index]).sort((a, b) => a - b)[108]
})()`

export async function showLargeRun({ client, env, worker }: Stage): Promise<Row[]> {
  const executablePath = findProgram('chromium')
  if (!executablePath) return [{ work: 'the console', result: 'not run: it needs chromium', target: '', met: true }]
  await worker('supervisor,scope,executor', ['--slots', '256'])
  const run = await client.start(fanOut, 10_000)
  await run.result()

  const browser = await chromium.launch({ executablePath, env: {} })
  const frames: number[] = []
  const { ms } = await interleave({
    // A new server and a new page each time, so that nothing is cached.
    async ms() {
      const ui = spawn(process.execPath, [BIN, 'ui', '--port', '0'], { env })
      const link = String(await once(ui.stdout, 'data')).match(/http\S+/)?.[0] as string
      const page = await browser.newPage({ viewport: { width: 1_400, height: 900 } })
      const took = await timed(async () => {
        await page.goto(link.replace('#', `runs/${run.id}#`))
        await page.getByRole('treeitem').first().waitFor()
      })
      frames.push(await page.evaluate(SCROLL))
      await page.close()
      ui.kill('SIGKILL')
      return took
    },
  }).finally(() => browser.close())
  return [
    under(2_000, 'ms', 'the console: a 10,000-node run on screen, from cold', ms),
    under(34, 'ms', 'the same, scrolling ten rows a frame: the 90th percentile frame', frames.slice(1)),
  ]
}
