// Checks that api/ and docs/reference/ match the code, as built. With --write, it brings what is generated up to date.
import './exports.mjs'
