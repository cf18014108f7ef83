import { createRequire } from 'node:module'
import { Command, Option } from 'commander'
import {
  BACKENDS,
  collect,
  json,
  label,
  maxParallel,
  node,
  slots,
  whole,
  withBoxes,
  withConsole,
} from './shared-flags.js'

const { version } = createRequire(import.meta.url)('../../package.json')

const ENVIRONMENT = `
Environment:
  COPPICE_NATS_URL, COPPICE_REDIS_URL  the cluster to use; without them, a private one in .coppice/
  COPPICE_NAMESPACE                    keeps deployments on the same servers apart (default: coppice)
  COPPICE_LEASE_MS                     how long a dead worker's work waits (default: 10000)
  COPPICE_SANDBOX_DIR                  where boxes are kept (default: ~/.cache/coppice/sandboxes)
  COPPICE_SANDBOX_IMAGE                the image of docker boxes (default: docker.io/library/node:22-bookworm)
  COPPICE_DOCKER                       the container engine's command (default: docker, or else podman)
  COPPICE_CRIU                         the CRIU command (default: criu)
  COPPICE_UI_TOKEN                     the console's token (default: a new one, printed in its URL)
  COPPICE_LOG_LEVEL                    trace, debug, info (default), warn, error or silent

A run is a tree of nodes. Agents start children, and executors do the work, as the tree's leaves.
A plan is a file of coding tasks, called plan nodes. A gate is a command that checks a plan node. A box is a sandbox.
The manual is in this package's docs/ folder.

Exit status: 0 if the run succeeded; 1 if it failed, its result is not valid, or a plan node failed;
2 for bad input or set-up.`

/** The command line. Each command's code is loaded only when it runs, which keeps `--help` quick. */
export function createProgram(onStatus: (status: number) => void): Command {
  const program = new Command('coppice')
    .description('Runs trees of AI agents, with a budget that holds and work that survives a crash.')
    .version(version)
    .option('--env-file <file>', 'with any command: read environment variables from this file; repeatable', collect)
    .addHelpText('after', ENVIRONMENT)
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'coppice:')) })
    .exitOverride()

  function command(usage: string, description: string, load: () => Promise<(...args: never[]) => Promise<number>>) {
    return program
      .command(usage)
      .description(description)
      .action(async (...args) => {
        const { envFile } = program.opts()
        if (envFile) await (await import('./input/env-file.js')).loadEnvFiles(envFile)
        Object.assign(args.at(-2), { envFile })
        onStatus(await (await load())(...(args as never[])))
      })
  }
  const control = () => import('./commands/control.js')

  command(
    'init [folder]',
    'make a small project, with an agent and a test, that runs with no key',
    async () => (await import('./commands/init.js')).init,
  )

  const run = command(
    'run <app|plan>',
    'start a run of an app or of a plan (graph.json), or continue one, and follow it',
    async () => (await import('./commands/run.js')).run,
  )
    .option('--task <json|@file>', "the input of the app's root, as JSON or in a file")
    .option(
      '--budget <limits>',
      'cap the run, like usd=2.50,tokens=1000; also takes iterations and deadlineMs',
      collect,
    )
    .option('--id <id>', 'name the run; if that run exists, continue it')
    .option('--from <id>', 'start a new run that reuses the finished work of this one, which has ended')
    .option('--tag <key=value>', 'a tag to find the run by; repeatable', collect)
    .option('--detach', "print the run's id, and leave it running in the background")
    .addOption(json())
    .addOption(
      new Option('--on-exhausted <what>', 'what the run does when its budget runs out (default: fail)').choices([
        'fail',
        'pause',
      ]),
    )
    .option('--grace-ms <ms>', 'how long a cancelled node has to stop (default: 5000)', whole(0, 86_400_000))
    .option('--max-depth <n>', 'how deep the tree may be (default: 16)', whole(0, 256))
    .option('--max-nodes <n>', 'how many nodes the tree may have (default: 1000000)', whole(1, 1e9))
    .optionsGroup('For a plan:')
  withBoxes(run)
    .option('--protect <glob>', 'let no plan node change these files; repeatable', collect)
    .addOption(maxParallel('how many plan nodes run at once (default: 4)'))
    .option('--best-of <n>', 'how many times each attempt is made, side by side (default: 1)', whole(1, 64))
    .option(
      '--backoff-ms <ms>',
      'the wait before a second attempt, which then doubles (default: 1000)',
      whole(0, 60_000),
    )
    .option(
      '--attempt-timeout-ms <ms>',
      'how long the coding agent may work in each attempt (default: 1800000)',
      whole(1, 86_400_000),
    )
    .option(
      '--gate-timeout-ms <ms>',
      'how long each gate (a done_when command) may run (default: 600000)',
      whole(1, 86_400_000),
    )
    .option(
      '--outage-wait-ms <ms>',
      'how long a plan node waits for a model provider that is down (default: 3600000)',
      whole(0, 604_800_000),
    )
    .option(
      '--archive <folder>',
      "where the run's report and transcripts go (default: .kahn/archive in the repository)",
    )
    .optionsGroup('For the workers of a local cluster:')
    .addOption(slots())
    .addOption(label())
    .option(
      '--drain-ms <ms>',
      'how long paid work has to end after Ctrl-C (default: 30000; 5000 off a terminal)',
      whole(0, 86_400_000),
    )

  withBoxes(
    command(
      'plan <request|file>',
      'have a coding agent read the repository and write a plan, without starting it',
      async () => (await import('./commands/plan.js')).plan,
    ),
  )
    .option('--out <file>', 'where the plan goes (default: graph.json)')
    .option('--force', 'replace that file if it exists')
    .option('--budget <limits>', 'cap the cost of writing the plan (default: usd=5)', collect)
    .option('--id <id>', 'name the run that writes the plan; if that run exists, continue it')
    .option(
      '--attempt-timeout-ms <ms>',
      'how long the coding agent may work on each draft (default: 1800000)',
      whole(1, 86_400_000),
    )
    .option(
      '--gate-timeout-ms <ms>',
      'how long each gate (a done_when command) may run (default: 600000)',
      whole(1, 86_400_000),
    )
    .addOption(json())

  command(
    'check <plan>',
    'report every problem of a plan, and what can run side by side',
    async () => (await import('./commands/check.js')).check,
  )
    .addOption(maxParallel('how many plan nodes may run at once (default: 64)'))
    .addOption(json())

  command(
    'worker <app>',
    "run the app's agents and executors until stopped; given graph.json, run every plan",
    async () => (await import('./commands/worker.js')).worker,
  )
    .option(
      '--role <roles>',
      'its roles: executor runs leaves, scope runs agents, supervisor recovers lost work (default: all)',
      collect,
    )
    .addOption(slots())
    .addOption(label())
    .addOption(
      new Option(
        '--sandbox [backend]',
        'also run boxes for other workers (default: the best backend that works)',
      ).choices(BACKENDS),
    )
    .option('--listen <[host:]port>', 'serve /healthz, /readyz and /metrics; on loopback unless a host is given')
    .option(
      '--retention <age>',
      'as a supervisor, remove runs that ended longer ago, like 30d (default: COPPICE_RETENTION, or keep them)',
    )
    .option('--run <id>', 'take work only from this run')
    .addOption(new Option('--say-ready').hideHelp())
    .addOption(new Option('--isolated').hideHelp())
    .option(
      '--drain-ms <ms>',
      'how long running leaves have to end after SIGTERM (default: 30000)',
      whole(0, 86_400_000),
    )

  withConsole(
    command(
      'dev <app>',
      'keep workers and the console up, and reload the app when it changes',
      async () => (await import('./commands/dev.js')).dev,
    ),
  )
    .addOption(slots())
    .addOption(label())

  program.commandsGroup('Look at runs:')
  withConsole(
    command(
      'ui [archive]',
      "serve the web console; given the folder of a plan's archive, show that",
      async () => (await import('./commands/ui.js')).ui,
    ),
  )
  command('runs', 'list runs, newest first', async () => (await import('./commands/runs.js')).runs)
    .addOption(
      new Option('--status <status>', 'list only runs with this status').choices([
        'running',
        'paused',
        'parked',
        'done',
        'down',
      ]),
    )
    .option('--tag <key=value>', 'list only runs with this tag; repeatable', collect)
    .option('--limit <n>', 'how many runs to list', whole(1, 100_000), 50)
    .addOption(json())
  command(
    'show <id>',
    "show a run's tree or a plan's nodes, and the spending; or open a plan's archive folder",
    async () => (await import('./commands/show.js')).show,
  )
    .option('--all', 'show every node, and the stacks of the first errors')
    .addOption(json())
  command(
    'events <id>',
    "print a run's journal, which has every event of the run",
    async () => (await import('./commands/events.js')).events,
  )
    .option('--follow', 'keep printing until the run ends')
    .option('--until <type>', 'keep printing until the first event of this type, such as paused or waiting')
    .addOption(json())
  command(
    'logs <id> [node]',
    "print what a run's nodes have emitted, or a plan's transcripts",
    async () => (await import('./commands/logs.js')).logs,
  )
    .option('--follow', 'keep printing until the run, or that node, ends')
    .addOption(json())
  command(
    'wait <id>',
    'follow a run, and print its result',
    async () => (await import('./commands/wait.js')).wait,
  ).addOption(json())

  program.commandsGroup('Steer a run:')
  command(
    'pause <id>',
    'pause a run, so that it starts no new leaf and no new paid call',
    async () => (await control()).pause,
  ).addOption(json())
  command('resume <id>', 'let a paused run go on', async () => (await control()).resume).addOption(json())
  command('cancel <id>', 'stop a run, or a part of it', async () => (await control()).cancel)
    .addOption(node('stop only this node and all beneath it, or this plan node'))
    .option('--reason <text>', 'a reason, to record with the cancel')
    .addOption(json())
  command('send <id> <message>', 'send a run a message: JSON, @file or text', async () => (await control()).send)
    .addOption(node('the node or plan node that gets the message (default: the root)'))
    .addOption(json())
  command(
    'answer <id> <question> <value>',
    'answer a question, named by id or text',
    async () => (await control()).answer,
  ).addOption(json())
  command('topup <id> [limits]', "add to a run's budget, like usd=5", async () => (await control()).topup)
    .option('--budget <limits>', 'another way to give the amounts', collect)
    .addOption(json())

  program.commandsGroup('Look after a cluster:')
  const storage = () => import('./commands/storage.js')
  command(
    'workers',
    'list the live workers, and the work that waits for them',
    async () => (await import('./commands/workers.js')).workers,
  ).addOption(json())
  const schedules = () => import('./commands/schedules.js')
  command(
    'schedules',
    'list the schedules, and when each is next due',
    async () => (await schedules()).schedules,
  ).addOption(json())
  command('unschedule <id>', 'remove a schedule; its runs go on', async () => (await schedules()).unschedule)
  command(
    'replay <app> <run...>',
    "check that runs could go on with the app's present code; each is an id or an exported file",
    async () => (await import('./commands/replay.js')).replay,
  )
  command('rm <id...>', 'remove all that is stored of runs that have ended', async () => (await storage()).rm).option(
    '--force',
    'first cancel any run that has not ended',
  )
  command('export <id> <file>', 'write a run to a file', async () => (await storage()).exportTo)
  command('import <file>', 'read a run from a file that export wrote', async () => (await storage()).importFrom).option(
    '--id <id>',
    'give the run another id',
  )

  program.commandsGroup('This machine:')
  command(
    'doctor',
    'check the servers, and what sandboxes can do here',
    async () => (await import('./commands/doctor.js')).doctor,
  ).addOption(json())
  command(
    'setup',
    'install redis-server and nats-server',
    async () => (await import('./commands/setup.js')).setup,
  ).option('--yes', 'install without asking first')
  return program
}
