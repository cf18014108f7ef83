// The flags that several commands have, and the parsers of flags' values.
import { type Command, InvalidArgumentError, Option } from 'commander'

export const BACKENDS = ['runc', 'bubblewrap', 'docker', 'process']

export const collect = (value: string, earlier: string[] = []) => [...earlier, value]

export const whole = (least: number, most: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
  throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`)
}

export const json = () => new Option('--json', 'print JSON on stdout')
export const node = (what: string) => new Option('--node <id>', what)
export const slots = () =>
  new Option('--slots <n>', 'how many leaves a worker runs at once (default: 32)').argParser(whole(1, 100_000))
export const label = () =>
  new Option(
    '--label <key=value>',
    "label the worker, so that a spawn's placement can ask for it; repeatable",
  ).argParser(collect)
export const maxParallel = (what: string) => new Option('--max-parallel <n>', what).argParser(whole(1, 10_000))

export const withBoxes = (served: Command) =>
  served
    .addOption(
      new Option('--agent <name>', 'the coding agent that does the work')
        .choices(['claude', 'codex', 'opencode'])
        .conflicts('agentCmd'),
    )
    .option('--agent-cmd <command>', 'use this shell command as the coding agent; it gets the prompt on stdin')
    .option('--model <name>', "the coding agent's model (default: its own choice; for codex, gpt-5.5)")
    .option(
      '--price <model=in/out>',
      'the price of a model that is not listed, in dollars for a million tokens; repeatable',
      collect,
    )
    .option('--repo <folder>', 'the git repository (default: here)')
    .option('--setup <command>', 'a command that installs dependencies, like "npm ci"; it always has the network')
    .option(
      '--env <name[=value]>',
      'set a variable in boxes; with only a name, its value is passed on and not stored; repeatable',
      collect,
    )
    .option(
      '--registry-credentials',
      "give your package registries' credentials to the first set-up, and to nothing else",
    )
    .addOption(
      new Option(
        '--sandbox <backend>',
        'how boxes are run (default: the first backend that works and isolates)',
      ).choices(BACKENDS),
    )
    .addOption(
      new Option('--image <image>', 'run boxes in containers of this image (default: one with Node and git)').implies({
        sandbox: 'docker',
      }),
    )
    .option('--mount <path>', 'let boxes read this path; repeatable', collect)
    .option('--network', "give coding agents and gates all of this machine's network")
    .addOption(
      new Option('--allow-net <host[:port]>', 'let coding agents and gates reach this host; repeatable')
        .argParser(collect)
        .conflicts('network'),
    )

export const withConsole = (served: Command) =>
  served
    .option('--port <n>', "the console's port; 0 takes any that is free", whole(0, 65_535), 4_780)
    .option('--host <address>', 'the address that the console listens on', '127.0.0.1')
    .option('--allow-host <name>', 'another host name that the console may be reached by; repeatable', collect)
