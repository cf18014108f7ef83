// Three workers' worth of leaves, which all wait for a word on a channel; and a loop that forks.
import { channels, defineAgent, defineApp, defineExecutor } from 'coppice'
import spreader from './spreader'

const patient = defineExecutor({
  name: 'patient',
  async execute(n, { channels: open, signal }) {
    await open('gate', { open: channels.barrier(1) }).whenReady('open', { signal })
    return process.getuid() === 0 ? Number.NaN : n
  },
})

const crowd = defineAgent({
  name: 'crowd',
  act: async (size, scope) => (await scope.map(patient, Array(size).keys())).reduce((sum, { out }) => sum + out, 0),
})

export default defineApp({ root: crowd, actors: [patient, ...spreader.actors] })
