// The clients load on first use, so a process that never connects does not wait for them. Both are CommonJS.
export const ioredis = async () => (await import('ioredis')).default
export const nats = async () => (await import('nats')).default

/** For a process that will connect, and has something else to wait for first. A failure is left for the connection to meet. */
export const preloadClients = () => void Promise.allSettled([ioredis(), nats()])
