import { setMaxListeners } from 'node:events'

/**
 * A controller that also aborts with any of `parents`, until it is released. Not `AbortSignal.any`, which Node holds
 * weakly and may collect.
 */
export function childController(...parents: (AbortSignal | undefined)[]): AbortController & { release(): void } {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  const follow = (event: Event) => controller.abort((event.target as AbortSignal).reason)
  for (const parent of parents) {
    if (parent?.aborted) controller.abort(parent.reason)
    parent?.addEventListener('abort', follow)
  }
  const release = () => {
    for (const parent of parents) parent?.removeEventListener('abort', follow)
  }
  return Object.assign(controller, { release })
}

/** Runs `work` with a signal that aborts with any of `parents`. */
export async function underAny<T>(
  parents: (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = childController(...parents)
  try {
    controller.signal.throwIfAborted()
    return await work(controller.signal)
  } finally {
    controller.release()
  }
}

/** Waits for all of it, and only then throws the first failure, so that nothing is still running when it does. */
export async function allEnded<Work extends readonly unknown[]>(work: Work) {
  await Promise.allSettled(work)
  return Promise.all(work)
}
