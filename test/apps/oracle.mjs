// A session program that runs each prompt as the body of a function, with a `memory` that lasts between turns.
import * as fs from 'node:fs'
import { createInterface } from 'node:readline'

const say = (line) => console.log(JSON.stringify(line))
const memory = {}
const AsyncFunction = (async () => {}).constructor

for await (const line of createInterface({ input: process.stdin })) {
  const message = JSON.parse(line)
  try {
    const run = new AsyncFunction('memory', 'message', 'say', 'fs', message.prompt)
    say({ type: 'result', output: await run(memory, message, say, fs) })
  } catch (error) {
    say({ type: 'error', message: error.message })
  }
}
