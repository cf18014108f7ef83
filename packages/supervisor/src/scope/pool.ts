import Denque from 'denque'
import type { SpawnRefusal } from '../types/scope.js'
import type { Settled } from '../types/settled.js'

export type Admitted = { ok: true; id: string; settled: Promise<Settled> } | SpawnRefusal

export interface Pool {
  size: number
  concurrency: number
  /** Never throws: a task that cannot be started gives a rejection. */
  start(index: number): Admitted | Promise<Admitted>
  /** The Settled of a task that never became a node. */
  refused(index: number, refusal: SpawnRefusal): Settled
}

/**
 * Starts a child for each task, at most `concurrency` at a time. A task that the budget cannot pay for yet waits for
 * a sibling to end and return what it did not spend; it is refused only once no sibling is left.
 */
export function runPool({ size, concurrency, start, refused }: Pool): Promise<Settled[]> {
  return new Promise((resolve, reject) => {
    const results = new Array<Settled>(size)
    const unaffordable = new Denque<number>()
    let untried = 0
    let active = 0
    let broken = false

    function fill(): void {
      if (broken) return
      // While money is short, one task at a time probes for it, so that refusals stay in step with refunds.
      if (unaffordable.length > 0) {
        if (active < concurrency) void launch(unaffordable.shift() as number)
        return
      }
      while (untried < size && active < concurrency) void launch(untried++)
      if (active === 0) resolve(results)
    }

    function end(index: number, settled: Settled): void {
      results[index] = settled
      active--
      fill()
    }

    function postpone(index: number, refusal: SpawnRefusal): void {
      unaffordable.push(index)
      if (--active > 0) return
      while (unaffordable.length > 0) {
        const waiting = unaffordable.shift() as number
        results[waiting] = refused(waiting, refusal)
      }
      for (; untried < size; untried++) results[untried] = refused(untried, refusal)
      resolve(results)
    }

    async function launch(index: number): Promise<void> {
      active++
      try {
        const admitted = await start(index)
        if (admitted.ok) {
          fill()
          end(index, await admitted.settled)
        } else if (admitted.reason === 'budget-exhausted') postpone(index, admitted)
        else end(index, refused(index, admitted))
      } catch (error) {
        broken = true
        reject(error)
      }
    }

    fill()
  })
}
