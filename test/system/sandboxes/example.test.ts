import { describe, expect, test } from 'vitest'
import { needs } from '#support/needs'
import { checkout, coppice, tempFolder } from '#support/processes'
import { NEEDS } from '#support/sandboxes'

describe('the fork-search example', () => {
  needs(...NEEDS.criu)

  test('continues, then forks, and finds a shorter tour than it began with', async () => {
    const env = { COPPICE_SANDBOX_DIR: tempFolder() }
    const { stdout } = await coppice(['run', `${checkout}/examples/fork-search/app.ts`, '--task', '60', '--json'], {
      cwd: tempFolder(),
      env,
    })
    const { iterations, winner } = JSON.parse(stdout).out
    expect(iterations.map(({ origin }) => origin)).toEqual(['fresh', 'continued', ...Array(8).fill('forked')])
    expect(winner.out).toBeLessThan(iterations[1].out)
    expect(new Set(iterations.slice(2, 6).map(({ out }) => out)).size).toBeGreaterThan(1)
  })
})
