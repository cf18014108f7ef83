import { inHelp } from './help.mjs'
import { bytes, characters, charactersAfterFirst, count, dollars, literal, time } from './values.mjs'

const schema = 'plans/format/schema.ts'
const capture = 'plans/git/capture.ts'
const nodeAgent = 'plans/agents/node-agent.ts'
const defaultOf = (name) => `plans/records.ts const DEFAULT_LIMITS … ${name}: #`
const mostOf = (flag, least) => `cli/program.ts '${flag} … whole(${least}, #)`

/** `run` and `plan` each declare these flags. */
const longestOf = (flag) =>
  time(`cli/program.ts '--best-of … '${flag} … whole(1, #)`, `cli/program.ts '--out <file> … '${flag} … whole(1, #)`)
const budget = dollars('cli/commands/plan.ts DEFAULT_BUDGET = { usd: # }')
const archive = literal('plans/results/archive-files.ts DEFAULT_ARCHIVE')
const codexModel = literal('sandbox-agent/coding/programs.ts CODEX_MODEL')

export const plans = {
  defaults: [
    [
      '`run --max-parallel`',
      inHelp('run --max-parallel', count(defaultOf('maxParallel'))),
      `How many nodes run at once. At most ${count("cli/shared-flags.ts '--max-parallel … whole(1, #)")}.`,
    ],
    [
      '`check --max-parallel`',
      inHelp('check --max-parallel', count('cli/commands/check.ts maxParallel = #')),
      'How many nodes `check` puts in one round, when it shows the order of the work.',
    ],
    [
      '`--best-of`',
      inHelp('--best-of', count(defaultOf('bestOf'))),
      `How many times each attempt is made, side by side. At most ${count(mostOf('--best-of', 1))}.`,
    ],
    [
      '`max_ralph_iters` of a node',
      count(`${schema} max_ralph_iters: whole(1).default(#)`),
      'How many attempts the node gets before it fails.',
    ],
    [
      '`--backoff-ms`',
      inHelp('--backoff-ms', time(defaultOf('backoffMs'))),
      `The wait before a second attempt. It then doubles, up to ${time(`${nodeAgent} MAX_BACKOFF_MS`)}.`,
    ],
    [
      '`--attempt-timeout-ms`',
      inHelp('--attempt-timeout-ms', time(defaultOf('attemptTimeoutMs'))),
      `How long the coding agent may work in one attempt. At most ${longestOf('--attempt-timeout-ms')}.`,
    ],
    [
      '`--gate-timeout-ms`',
      inHelp('--gate-timeout-ms', time(defaultOf('gateTimeoutMs'))),
      `How long each gate (a \`done_when\` command) may run before it fails. At most ${longestOf('--gate-timeout-ms')}.`,
    ],
    [
      '`--outage-wait-ms`',
      inHelp('--outage-wait-ms', time(defaultOf('outageWaitMs'))),
      `How long a node waits for a model provider that is down. Then the node fails. At most ${time(mostOf('--outage-wait-ms', 0))}.`,
    ],
    [
      '`--model`, with `--agent codex`',
      inHelp('--model', codexModel, `its own choice; for codex, ${codexModel.raw}`),
      'The model that Codex uses.',
    ],
    [
      '`--archive`',
      inHelp('--archive', archive, `${archive.raw} in the repository`),
      "The folder for a run's files. The default is inside the repository.",
    ],
    [
      '`plan --budget`',
      inHelp('plan --budget', budget, `usd=${budget.raw}`),
      'What writing a plan may cost. It applies unless you limit `usd` or `tokens` yourself.',
    ],
    [
      '`plan --out`',
      inHelp('plan --out', literal('cli/commands/plan.ts out = #')),
      'The file that the plan is written to.',
    ],
  ],
  limits: [
    ['Nodes in a plan', count(`${schema} MAX_PLAN_NODES`), 'The plan is refused.'],
    ["A plan's file", bytes(`${schema} MAX_PLAN_BYTES`), 'The plan is refused.'],
    ["A node's `id`", charactersAfterFirst(`${schema} [a-z0-9-]{0,#}`), 'The plan is refused.'],
    ['One file pattern, as in `touches`', characters('plans/globs.ts MAX_GLOB_CHARS'), 'The plan is refused.'],
    [
      'Alternatives that the braces in one pattern expand to',
      count('plans/globs.ts MAX_ALTERNATIVES'),
      'The plan is refused.',
    ],
    [
      'Problems that are reported for one plan',
      count('plans/format/check.ts MAX_PROBLEMS'),
      'The rest are not listed.',
    ],
    [
      'The file with a request for `coppice plan`',
      bytes('cli/commands/plan.ts MAX_REQUEST_BYTES'),
      'The file is refused.',
    ],
    [
      'Drafts that `coppice plan` asks for',
      count('plans/planner/planner-agent.ts MAX_ATTEMPTS'),
      'It reports the problems of the last draft, and writes no plan.',
    ],
    [
      'Attempts in a row that change nothing',
      count(`${nodeAgent} MAX_IDLE_ATTEMPTS`),
      'At this count the node fails, even if it has attempts left.',
    ],
    ['The repository, packed by git', bytes(`${capture} MAX_PACK_BYTES`), 'The run is refused with `VALUE_TOO_LARGE`.'],
    [
      "Recent commits in a box's checkout",
      count(`${capture} RECENT_COMMITS`),
      'Older commits are left out, except those back to the nearest tag.',
    ],
    [
      'Commits back to the nearest tag',
      count(`${capture} MAX_COMMITS_SINCE_TAG`),
      'The history does not reach the tag, so `git describe` does not find it.',
    ],
    ["The history in a box's checkout", bytes(`${capture} MAX_HISTORY_BYTES`), 'The checkout gets fewer commits.'],
    [
      "One attempt's changes, packed by git",
      bytes('plans/boxes/collect.ts MAX_CHANGE_BYTES'),
      'The changes are refused.',
    ],
    [
      'Time for a set-up command',
      time('plans/boxes/set-up.ts SETUP_WITHIN_MS'),
      'The command is stopped, and the set-up fails.',
    ],
    [
      'Files that the set-up makes and git does not ignore',
      count('plans/boxes/checkout.ts MAX_SETUP_FILES'),
      'Changes inside a `node_modules`, a virtual environment or a cache that it made are not committed.',
    ],
    [
      'Programs that are looked for in a box before agents start',
      count('plans/tools/programs.ts MAX_PROGRAMS'),
      'If another program is missing, you learn of it only when its gate runs.',
    ],
    [
      "A coding agent's saved session, compressed",
      bytes('plans/boxes/agent-state.ts MAX_STATE_BYTES'),
      'It is not saved, so the next attempt cannot continue it.',
    ],
    ["A gate's output that is kept", bytes('plans/boxes/run-command.ts TAIL_BYTES'), 'Only the end is kept.'],
    [
      "The coding agent's last words in the archive",
      characters('plans/leaves/candidate.ts SAID_CHARS'),
      'Only the end is kept.',
    ],
    [
      "An attempt's patch in the archive",
      bytes('plans/git/store.ts MAX_DIFF_BYTES'),
      'Only the start is kept. The commit is complete.',
    ],
    [
      'A message to a coding agent',
      characters('cli/plans/steering.ts MAX_MESSAGE_CHARS', 'plans/steering.ts MAX_MESSAGE_CHARS'),
      '`coppice send` refuses it. A message from another client is shortened.',
    ],
    [
      'The description of a pull request',
      characters('plans/results/pull-request.ts MAX_CHARS'),
      'It is shortened, with a note that points to the archive.',
    ],
    [
      'The shortest `--env` value that is always hidden in output',
      characters('plans/boxes/given-variables.ts LEAST_TYPED_CHARS'),
      'A shorter value that you typed on the command line is hidden only if its name suggests a secret.',
    ],
    [
      "Time between two saves of a coding agent's work",
      time('plans/leaves/saved-turn.ts EVERY_MS = { … last: #'),
      `The wait starts at ${time('plans/leaves/saved-turn.ts EVERY_MS = { first: #')}, and doubles up to this. If the worker dies, the work since the last save is lost.`,
    ],
    [
      "Time that an idle worker keeps a plan's set-up files",
      time('plans/boxes/workspace-cache.ts KEEP_FOR_MS'),
      'They are deleted, and are made again when they are needed.',
    ],
  ],
}
