// Fills a sandbox host with boxes, a checkpoint and daemons, prints their ids, and waits to be killed.
import { openSandboxHost } from '../../dist/coppice/index.js'

const [dir, backend, word] = process.argv.slice(2)
const host = await openSandboxHost({ dir, backend })
const box = await host.create()
await box.exec(['sh', '-c', 'setsid sh -c "sleep 1000; : $0" & env -i sh -c "sleep 1000; : $0" &', word])
const { id } = await box.checkpoint({ memory: backend === 'runc' })
const fork = await box.fork(id)
// The last fork is still being made when the kill comes.
void box.fork(id)
console.log(JSON.stringify([host.id, box.id, fork.id]))
