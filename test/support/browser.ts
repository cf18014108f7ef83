import { mkdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { findProgram } from '@coppice/actor-core'
import { chromium } from 'playwright-core'
import { expect, onTestFinished } from 'vitest'
import { scrubbedEnv } from './processes'

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8')

/** A page in the machine's Chromium. It must ask for nothing from elsewhere, and must never throw or break its policy. */
export async function openPage() {
  const browser = await chromium.launch({
    executablePath: findProgram('chromium'),
    env: scrubbedEnv(),
    args: ['--disable-gpu', '--disable-quic'],
  })
  const page = await browser.newPage({
    viewport: { width: 1360, height: 820 },
    deviceScaleFactor: process.env.SCREENSHOTS ? 1.5 : 1,
  })
  const complaints = []
  page.on('pageerror', ({ message }) => complaints.push(message))
  page.on('dialog', () => complaints.push('a script opened a dialog'))
  page.on('console', (line) => /Content.Security.Policy|Trusted/.test(line.text()) && complaints.push(line.text()))
  page.on('request', (request) => request.url().startsWith('http://127.0.0.1:') || complaints.push(request.url()))
  onTestFinished(async () => {
    await browser.close()
    expect(complaints).toEqual([])
  })

  /** In both themes, the page has no serious fault of accessibility. With SCREENSHOTS set to a folder, it is also saved there. */
  async function inspect(name) {
    await page.locator('.loading').waitFor({ state: 'detached' })
    await page.evaluate(AXE)
    for (const colorScheme of ['dark', 'light'] as const) {
      await page.emulateMedia({ colorScheme })
      if (process.env.SCREENSHOTS) {
        mkdirSync(process.env.SCREENSHOTS, { recursive: true })
        await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${colorScheme}.png`), caret: 'initial' })
      }
      const { violations } = await page.evaluate('axe.run({ resultTypes: ["violations"], preload: false })')
      const serious = violations.filter(({ impact }) => impact === 'serious' || impact === 'critical')
      expect
        .soft(
          serious.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`),
          `${name}, ${colorScheme}`,
        )
        .toEqual([])
    }
  }

  const sees = (text, within = page) => within.getByText(text).first().waitFor()
  const press = (name, within = page) => within.getByRole('button', { name, exact: true }).click()
  return { page, inspect, sees, press }
}
