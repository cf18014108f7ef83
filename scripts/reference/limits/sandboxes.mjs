import { inHelp } from './help.mjs'
import { bytes, characters, count, list, literal, roughDays, time } from './values.mjs'

const at = 'sandbox-agent'
const backends = list(`${at}/host/open.ts DEFAULT_ORDER: BackendName[] = #`)
const engines = list(`${at}/backends/docker/engine.ts [named] : #`)
const cache = `~/${literal(`${at}/host/open.ts join(homedir(), #)`).raw}`
const boxFolder = `${cache}/${literal(`${at}/host/open.ts join(homedir(), … ), #)`).raw}`

export const sandboxes = {
  defaults: [
    [
      '`backend` of `openSandboxHost`',
      backends,
      'The first of these that works on the machine is used. A plan also tries `docker`, and uses `process` only if you ask for it.',
    ],
    [
      '`image`, `--image`, `COPPICE_SANDBOX_IMAGE`',
      inHelp('COPPICE_SANDBOX_IMAGE', literal(`${at}/backends/docker/images.ts DEFAULT_IMAGE`)),
      'The image of a box under the `docker` backend.',
    ],
    [
      '`COPPICE_DOCKER`',
      inHelp('COPPICE_DOCKER', engines, [engines.raw].flat().join(', or else ')),
      "The container engine's command. They are tried in this order.",
    ],
    [
      '`COPPICE_CRIU`',
      inHelp('COPPICE_CRIU', literal(`${at}/backends/runc.ts COPPICE_CRIU || #`)),
      'The command that saves and restores the memory of a box.',
    ],
    [
      '`limits.processes` of a box',
      count(`${at}/backends/limits.ts DEFAULT_PROCESSES`),
      'How many processes and threads a box may have, on a backend that has limits.',
    ],
    [
      '`maxOutputBytes` of `exec`',
      bytes(`${at}/box/exec.ts maxOutputBytes: z … .default(#)`),
      `How much of the end of stdout, and of stderr, the result keeps. \`onOutput\` gets everything. At most ${bytes(`${at}/box/exec.ts maxOutputBytes: z … .max(#)`)}.`,
    ],
    [
      '`maxBytes` of `readFile`',
      bytes(`${at}/box/box-handle.ts maxBytes = #`),
      'Reading a larger file throws `VALUE_TOO_LARGE`.',
    ],
    [
      '`maxIterations` of a loop',
      count(`${at}/loop/run-loop.ts maxIterations = #`),
      'How many iterations a loop may run in all.',
    ],
    [
      '`maxConcurrency` of a loop',
      count(`${at}/loop/run-loop.ts maxConcurrency = #`),
      'How many boxes are being made, or are working on a prompt, at once.',
    ],
    [
      '`rounds` of `fanoutDriver`',
      count(`${at}/loop/drivers.ts rounds: z … .default(#)`),
      'How many rounds there may be. Each later round branches from the best result of the one before.',
    ],
    [
      '`corrections` of `plannerDriver`',
      count(`${at}/loop/planner.ts corrections = #`),
      'How often the model is asked again when it picks a move that is not possible.',
    ],
    [
      '`dir` of `openSandboxHost`, `COPPICE_SANDBOX_DIR`',
      inHelp('COPPICE_SANDBOX_DIR', `\`${boxFolder}\``, boxFolder),
      `Where boxes and checkpoints are kept. If \`XDG_CACHE_HOME\` is set, it replaces \`${cache}\`.`,
    ],
  ],
  limits: [
    [
      'The smallest `limits.memoryMb` of a box',
      count(`${at}/box/spec.ts memoryMb: z.int().min(#)`),
      'A lower value is refused.',
    ],
    [
      '`limits.cpus` of a box',
      `${count(`${at}/box/spec.ts cpus: z.number().min(#)`)} to ${count(`${at}/box/spec.ts cpus: z … .max(#)`)}`,
      'The option is refused.',
    ],
    [
      '`timeoutMs` of `exec`',
      roughDays('actor-core/timers.ts MAX_TIMER_MS'),
      'The option is refused. Leave it out for no time limit.',
    ],
    [
      'One message to a box, such as a prompt',
      bytes(`${at}/guest/json-lines-channel.ts MAX_FRAME_BYTES`),
      'It is refused with `VALUE_TOO_LARGE`. The size is measured as JSON. Write the data to a file in the box instead.',
    ],
    ["One line of a session's output", bytes(`${at}/guest/sessions.ts MAX_LINE_BYTES`), 'The session is ended.'],
    [
      "One line of a coding agent's output",
      bytes(`${at}/coding/listener.ts MAX_LINE_BYTES`),
      'The line is left out of the transcript, with a note.',
    ],
    [
      "A coding agent's final text",
      `about ${bytes(`${at}/coding/listener.ts MAX_TEXT_BYTES`)}`,
      'The text is shortened.',
    ],
    [
      'Hosts that a box is allowed to reach',
      count(`${at}/network/allow-list.ts MAX_ALLOWED_HOSTS`),
      'The list is refused.',
    ],
    ['The name of such a host', characters(`${at}/network/allow-list.ts MAX_NAME_CHARS`), 'The name is refused.'],
    [
      'Open connections from a box to allowed hosts, or to the model gateway',
      count(`${at}/guest/tunnel.ts MAX_CONNECTIONS`),
      'A further connection to a host waits. One to the gateway is closed. The two are counted separately.',
    ],
    ['Time to connect to an allowed host', time(`${at}/network/dial.ts CONNECT_WITHIN_MS`), 'The connection fails.'],
    [
      "The headers of a request to a box's proxy",
      bytes(`${at}/guest/proxy-request.ts MAX_HEAD_BYTES`),
      'The request is refused.',
    ],
    [
      'Different refused connections that are reported',
      count(`${at}/box/box-handle.ts MAX_REFUSALS`),
      'Further connections are still refused, but not reported.',
    ],
    [
      "Time to save or restore a box's memory",
      time(`${at}/backends/runc.ts CRIU_WITHIN_MS`),
      'The checkpoint or the fork fails.',
    ],
    [
      'Time to install a coding agent for a `docker` box',
      time(`${at}/backends/docker/install.ts INSTALL_WITHIN_MS`),
      'It fails with `INSTALL_FAILED`. Use an image that already has the agent.',
    ],
    [
      'Age of a checkpoint that is stored in NATS, to move between hosts',
      time(`${at}/remote/addresses.ts CHECKPOINT_TTL_MS`),
      'NATS deletes it.',
    ],
    [
      '`width` of `fanoutDriver`',
      count(`${at}/loop/drivers.ts width: z.int().min(1).max(#)`),
      'The option is refused.',
    ],
    [
      "An iteration's output, as a driver quotes it in a prompt",
      characters(`${at}/loop/drivers.ts SHOWN_CHARS`),
      'The prompt has only the start.',
    ],
  ],
}
