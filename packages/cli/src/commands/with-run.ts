import { hasAnyCluster, openConnection, useFolderOfRun } from '@coppice/coppice/internal'
import { type Cluster, checkRunId, runNotFound } from '@coppice/supervisor'
import { readableLogger } from '../output/log-line.js'

/** Opens the cluster for the length of `use`. A local one that is down is started on its data, and stopped again. */
export async function withCluster<T>(use: (cluster: Cluster) => Promise<T>, say?: (line: string) => void): Promise<T> {
  const { cluster, close } = await openConnection({ log: readableLogger(say) })
  try {
    return await use(cluster)
  } finally {
    await close()
  }
}

export async function withRun<T>(
  id: string,
  use: (cluster: Cluster) => Promise<T>,
  say?: (line: string) => void,
): Promise<T> {
  useFolderOfRun(checkRunId(id))
  if (!hasAnyCluster()) throw runNotFound(id)
  return withCluster(use, say)
}
