import { functionSchema, InputError, parse } from '@coppice/actor-core'
import { ChannelSet, canBeUnready } from '@coppice/channel-store'
import { checkSpawnOptions } from '@coppice/supervisor'
import { z } from 'zod'
import { ENTRY } from './checkpoint.js'
import { END, type GraphSpec, type GraphStructure, START, structureOf, toStructure } from './definition.js'

const names = z.string().or(z.array(z.string()).min(1))
const object = z.custom((value) => typeof value === 'object' && value !== null, 'must be an object')
const specSchema = z.strictObject({
  name: z.string(),
  channels: object,
  nodes: object,
  edges: z.array(
    z.strictObject({
      from: names,
      to: names,
      route: functionSchema.optional(),
    }),
  ),
  maxSteps: z.int().min(1).optional(),
  intensity: z.unknown().optional(),
})

const quoted = (name: string) => JSON.stringify(name)

function* nodeProblems({ channels, nodes }: GraphStructure): Generator<string> {
  if (Object.hasOwn(channels, ENTRY)) yield `the channel name ${quoted(ENTRY)} is reserved`
  for (const [name, { run, waitFor, concurrency = 1, ...options }] of nodes) {
    const node = `node ${quoted(name)}`
    if (name === START || name === END || name.length > 200)
      yield `${node} has a name that is reserved, or over 200 characters`
    if (waitFor !== undefined && !Object.hasOwn(channels, waitFor))
      yield `${node} waits for ${quoted(waitFor)}, which is not a channel`
    const gate = waitFor !== undefined && Object.hasOwn(channels, waitFor) && channels[waitFor]
    if (gate && !canBeUnready(gate)) yield `${node} waits for a ${gate.kind} channel, which is always ready`
    if (!Number.isInteger(concurrency) || concurrency < 1)
      yield `${node} has a concurrency that is not a whole number of 1 or more`
    try {
      checkSpawnOptions(run, options)
    } catch (error) {
      yield `${node}: ${(error as Error).message}`
    }
    for (const [channel, { kind }] of Object.entries(structureOf(run)?.channels ?? {})) {
      const ours = Object.hasOwn(channels, channel) ? channels[channel]?.kind : kind
      if (ours !== kind) yield `${node} is a subgraph that has ${quoted(channel)} as ${kind}, but here it is ${ours}`
    }
  }
}

function* edgeProblems({ nodes, edges }: GraphStructure): Generator<string> {
  for (const [index, { from, to }] of edges.entries()) {
    const edge = `edges[${index}]`
    for (const name of from)
      if (!nodes.has(name) && !(name === START && from.length === 1))
        yield `${edge} comes from ${quoted(name)}, which is not a node`
    for (const name of to)
      if (!nodes.has(name) && name !== END) yield `${edge} leads to ${quoted(name)}, which is not a node`
    if (new Set(from).size < from.length) yield `${edge} joins a node with itself`
  }
  if (!edges.some(({ from }) => from.includes(START))) {
    yield `no edge comes from ${quoted(START)}`
    return
  }
  // A join opens only once all of its sources have been reached, so one that waits for its own target never does.
  const reached = new Set([START])
  for (const _ of reached) {
    for (const { from, to } of edges)
      if (from.every((name) => reached.has(name))) for (const name of to) reached.add(name)
  }
  for (const name of nodes.keys())
    if (!reached.has(name)) yield `no path leads from ${quoted(START)} to node ${quoted(name)}`
}

/** Reports every mistake in a graph at once. */
export function checkGraph(spec: GraphSpec): GraphStructure {
  const what = `The graph ${quoted(spec?.name)}`
  parse(specSchema, spec, 'INVALID_GRAPH', what)
  new ChannelSet(spec.channels)
  const structure = toStructure(spec)
  const problems = [...nodeProblems(structure), ...edgeProblems(structure)]
  if (problems.length > 0) throw new InputError('INVALID_GRAPH', [`${what} is not valid:`, ...problems].join('\n  - '))
  return structure
}
