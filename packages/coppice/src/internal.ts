// What the command needs of this package. It is not published as an entry point.
export { type Connection, hasAnyCluster, namedCluster, openConnection } from './connection.js'
export { deadWorkers } from './local/dead-workers.js'
export { leavePointerAtTop, localFolder, topOfRepository, useFolderOfRun, usePlanFolder } from './local/folder.js'
export { missingServers, requireServers, SERVERS, type ServerName } from './local/programs.js'
export { startThrowawayServers, type Urls } from './local/servers.js'
export { spawnTiedToParent, type TiedProcess } from './local/tied-process.js'
