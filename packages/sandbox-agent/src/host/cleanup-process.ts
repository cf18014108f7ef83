// Runs when a host's process has ended without closing the host.
import { sweep } from './host-folder.js'

await sweep(process.argv[2] as string)
