export type { Box, SandboxHost, SessionEvent } from './box/box.js'
export type { BoxSpec } from './box/spec.js'
export { openSandboxHost } from './host/open.js'
