export { serveConsole } from './server.js'
