import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as delay } from 'node:timers/promises'
import { findProgram } from '@coppice/actor-core'
import { chromium } from 'playwright-core'
import { fanOut } from './app.js'
import { interleave, type Row, under } from './measure.js'
import { besideRelease, releasedBin } from './release.js'
import { BIN, type Stage } from './stage.js'

/** Sets `shownAt` to a promise of the time from the start of navigation until a frame with the tree's rows has been drawn. */
const WATCH = `globalThis.shownAt = new Promise((resolve, reject) => {
  setTimeout(() => reject(new Error('The console did not show the run.')), 30000)
  const observer = new MutationObserver(() => {
    if (!document.querySelector('[role=treeitem]')) return
    observer.disconnect()
    requestAnimationFrame(() => setTimeout(() => resolve(performance.now())))
  })
  observer.observe(document, { childList: true, subtree: true })
})`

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
  const released = releasedBin()
  await worker('supervisor,scope,executor', ['--slots', '256'])
  const run = await client.start(fanOut, 10_000)
  await run.result()

  const browser = await chromium.launch({ executablePath, env: {} })
  const frames: number[] = []
  // A new server and a new page each time, so that nothing is cached.
  async function show(bin: string): Promise<number> {
    const ui = spawn(process.execPath, [bin, 'ui', '--port', '0'], { env })
    try {
      const link = String(await once(ui.stdout, 'data')).match(/http\S+/)?.[0] as string
      const page = await browser.newPage({ viewport: { width: 1_400, height: 900 } })
      await page.addInitScript(WATCH)
      // Chromium's new window keeps both cores busy for a while, with pages of its own.
      await delay(1_500)
      await page.goto(link.replace('#', `runs/${run.id}#`), { waitUntil: 'commit' })
      const took = await page.evaluate<number>('shownAt')
      if (bin === BIN) frames.push(await page.evaluate(SCROLL))
      await page.close()
      return took
    } finally {
      ui.kill('SIGKILL')
    }
  }
  const ms = await interleave({ ours: () => show(BIN), released: () => show(released) }).finally(() => browser.close())
  return [
    besideRelease('the console: a 10,000-node run on screen, from cold', 0.6, ms),
    under(34, 'ms', 'the same, scrolling ten rows a frame: the 90th percentile frame', frames.slice(1)),
  ]
}
