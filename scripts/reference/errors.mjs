// Checks that docs/reference/errors.md has a row for every code of an error or a warning, and for nothing else.
// Codes are raised in many ways, so any string in capitals counts as one, unless it is ruled out here.
import { compare, read, report, sources } from './pages.mjs'

const PAGE = 'docs/reference/errors.md'

/** A Redis command in Lua, or a line with a table's headings (three plain words in a list). */
const OTHER_USES = /redis\.p?call\('\w+'|\[('[A-Z ]+', ){3}.*/g

/** If the check asks for a string that is not a code, add it here. */
const NOT_CODES = [
  'FENCED NO_LIMIT TOO_LARGE', // replies of Lua scripts, which a user never gets
  'COUNT LIMIT WITHSCORES NOSCRIPT OOM MULTI EXEC HSET HDEL RPUSH ZADD ZREM', // Redis
  'GET POST DELETE CONNECT HEAD AUTHOR COMMITTER', // HTTP and git
  'SIG[A-Z]{3,4} SCMP_.+ RLIMIT_.+ THAWED ALL', // the operating system
  'EBUSY ECONN.+ EEXIST ENODEV ENOENT EPIPE ESRCH ERR_.+ MODULE_NOT_FOUND', // the codes of Node's own errors
  '(ANTHROPIC_|OPENAI_)?API_KEY BASE_URL HTTPS?_PROXY HOME PATH', // environment variables
  'AUTOUPDATE MODELS_FETCH LSP_DOWNLOAD DEFAULT_PLUGINS', // OpenCode's settings
  'AUDIO IMAGE MAX_TOKENS ON_DEMAND_PRIORITY', // words in a provider's replies
  'APP COMMAND JSON NUMBER TEXT VALUE', // placeholders in the command's advice
  'NATS CRIU UTC START END', // names
]
const notCode = new RegExp(`^(${NOT_CODES.join(' ').replaceAll(' ', '|')})$`)

function codesIn({ text }) {
  return [...text.replace(OTHER_USES, '').matchAll(/(['"])([A-Z][A-Z0-9_]+[A-Z0-9])\1/g)]
    .map((match) => match[2])
    .filter((name) => !notCode.test(name))
    .filter((name) => !name.startsWith('COPPICE_') || text.includes('emitWarning')) // otherwise it is a variable
}

const rows = [...read(PAGE).matchAll(/^\| *`([A-Z][A-Z0-9_]+)` *\|(.*)$/gm)].map(([, code, cells]) => {
  const [meaning, remedy] = cells.split(/(?<!\\)\|/).map((cell) => cell.trim())
  return { code, meaning, remedy }
})

compare(PAGE, { inCode: sources.flatMap(codesIn), inPage: rows.map(({ code }) => code) })
for (const { code, meaning, remedy } of rows) {
  if (!meaning) report(`${PAGE} does not say what ${code} means.`)
  if (!remedy) report(`${PAGE} does not say what to do about ${code}.`)
}
