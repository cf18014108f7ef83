export { type ConsoleOptions, serveConsole } from './server.js'
