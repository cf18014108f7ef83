import { bytes, characters, count, literal, time } from './values.mjs'

const program = 'cli/program.ts'
const routes = 'console/routes.ts'

export const consoleAndCommand = {
  defaults: [
    [
      '`--port` of the console',
      literal(`cli/shared-flags.ts '--port <n> … ), #)`),
      'The port that it listens on. With `0`, it takes any free port.',
    ],
    [
      '`--host` of the console',
      literal(`cli/shared-flags.ts '--host <address>', ' … ', #)`),
      'The address that it listens on.',
    ],
    [
      '`limit` of `GET /api/runs`',
      count(`${routes} 'limit', whole( … .default(#)`),
      `How many runs are listed. At most ${count(`${routes} 'limit', whole(#)`)}.`,
    ],
    [
      '`runs --limit`',
      count(`${program} '--limit <n> … ), #)`),
      `How many runs are listed. At most ${count(`${program} '--limit <n> … whole(1, #)`)}.`,
    ],
  ],
  limits: [
    ['Runs that `active=all` adds to the list', count(`${routes} MAX_ACTIVE_LISTED`), 'The rest are not listed.'],
    ['A command that is sent to the console', bytes(`${routes} MAX_BODY_BYTES`), 'It is refused with status 413.'],
    ['A value that the console loads', bytes('console/words.ts MAX_VALUE_BYTES'), 'The console shows only its size.'],
    ['The text of a value in the console', characters('console/words.ts MAX_VALUE_CHARS'), 'The text is shortened.'],
    [
      'A one-line summary of a value in the console',
      characters('console/words.ts MAX_NOTE_CHARS'),
      'The text is shortened.',
    ],
    [
      "One attempt's stream in the console",
      characters('console/node-output.ts MAX_STREAM_CHARS'),
      'Only the end is shown.',
    ],
    ["A node's model calls in the console", count('console/node-output.ts CALLS_SHOWN'), 'Only the latest are shown.'],
    [
      "A node's events in the console",
      count('console/run-projection.ts EVENTS_SHOWN'),
      'Only the latest are shown. `coppice events` prints all of them.',
    ],
    [
      "A graph's supersteps in the console",
      count('console/run-projection.ts STEPS_SHOWN'),
      'Only the latest are shown.',
    ],
    [
      'Nodes of a plan that the console draws',
      count('console/web/run/plan.tsx MAX_DRAWN'),
      'It draws the nodes that are nearest to one that you choose.',
    ],
    [
      'A JSON argument that is given as `@FILE`',
      bytes('cli/input/json-argument.ts MAX_FILE_BYTES'),
      'The file is refused.',
    ],
    ['An `--env-file`', bytes('cli/input/env-file.ts MAX_BYTES'), 'The file is refused.'],
    [
      'Rows of the tree in `coppice show`',
      count('cli/commands/show.ts const ROWS = #'),
      'The rest are left out. `--all` shows them.',
    ],
    [
      'Rows of the live tree in `coppice run`',
      count('cli/output/live-display.ts MAX_TREE_ROWS'),
      'The rest are left out. A small terminal gets fewer rows.',
    ],
    [
      'Failures that `coppice run` lists as they happen, without a terminal',
      count('cli/output/plain-display.ts MAX_FAILURES_LISTED'),
      'Further failures are not listed.',
    ],
    [
      'Time for leaves to end when `coppice dev` reloads',
      time('cli/local/local-workers.ts const DRAIN_MS = #'),
      'They are stopped, and run again with the new code.',
    ],
  ],
}
