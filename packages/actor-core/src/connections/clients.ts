import { createRequire } from 'node:module'

// Both clients are CommonJS, and take twice as long to load through `import`. They load on first use, so a process
// that never connects does not wait for them at all.
const require = createRequire(import.meta.url)

export const ioredis = () => require('ioredis') as typeof import('ioredis')
export const nats = () => require('nats') as typeof import('nats')
