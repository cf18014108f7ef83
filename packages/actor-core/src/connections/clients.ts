// The clients load on first use, so a process that never connects does not wait for them. Both are CommonJS.
export const ioredis = async () => (await import('ioredis')).default
export const nats = async () => (await import('nats')).default
