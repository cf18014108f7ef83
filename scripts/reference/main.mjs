// Checks that api/ and docs/reference/ match the code, as built. With --write, it brings what is generated up to date.
import './exports.mjs'
import './command.mjs'
import './variables.mjs'
import './events.mjs'
import './errors.mjs'
import './limits.mjs'
