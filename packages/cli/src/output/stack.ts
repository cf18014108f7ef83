import { fileURLToPath } from 'node:url'

const ours = new URL('../..', import.meta.url)
const NOT_THE_USERS = [ours.href, fileURLToPath(ours), '(node:', ' node:']

const isFrame = (line: string) => /^\s+at /.test(line)

/** A stack with only the user's frames, and their libraries'. `--json` has it whole. */
export function withoutOwnFrames(stack: string): string {
  return stack
    .split('\n')
    .filter((line) => !(isFrame(line) && NOT_THE_USERS.some((place) => line.includes(place))))
    .join('\n')
}
