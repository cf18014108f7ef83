/** Resolves on the first SIGTERM or Ctrl-C. A second one ends the process at once. */
export function onShutdownSignal(): Promise<void> {
  let told = false
  return new Promise((resolve) => {
    for (const name of ['SIGINT', 'SIGTERM']) {
      process.on(name, () => {
        if (told) process.exit(1)
        told = true
        resolve()
      })
    }
  })
}
