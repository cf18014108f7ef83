// Every variable of Coppice's that the code or the compose file names is in the command's reference.
import { compare, read, sources } from './pages.mjs'

const PAGE = 'docs/reference/command.md'

/** The codes of process warnings have the same prefix. */
const WARNINGS = read('docs/reference/errors.md').match(/(?<=^\| `)COPPICE_\w+/gm)

const namesIn = (text) => text.match(/\b(COPPICE|OTEL)_[A-Z_]*[A-Z]\b/g) ?? []

compare(PAGE, {
  inCode: [...sources.map(({ text }) => text), read('docker-compose.yml')]
    .flatMap(namesIn)
    .filter((name) => !WARNINGS.includes(name)),
  inPage: namesIn(read(PAGE).split('\n## Environment\n')[1].split('\n## ')[0]),
})
