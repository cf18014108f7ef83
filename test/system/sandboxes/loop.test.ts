import { fanoutDriver } from 'coppice'
import { describe, expect, test } from 'vitest'
import { add, BOTH, fanout, oracle, play, refine, summary } from '#support/loops'
import { needs } from '#support/needs'
import { NEEDS, ORACLE, openHost, stored } from '#support/sandboxes'

describe('with CRIU', () => {
  needs(...NEEDS.criu)

  test('a fan-out forks every branch from one checkpoint, and an earlier iteration gives its own state', async () => {
    const host = await openHost('runc')
    const checkpoints = new Set()
    const onEvent = ({ type, index }) =>
      type === 'started' && index <= 4 && stored(host.dir, 'checkpoints').map((id) => checkpoints.add(id))
    const agents = [oracle, { name: 'other', box: { ...ORACLE, env: { MODE: 'other' } } }]
    const mixed = {
      type: 'fanout',
      parentIndex: 1,
      branches: [{ prompt: add('g') }, { prompt: add('h'), agent: 'other' }],
    }
    const moves = [
      refine('a'),
      refine('b'),
      fanout('cde'),
      refine('f', { parentIndex: 3 }),
      mixed,
      refine('i', { parentIndex: 1 }),
    ]
    const result = await play(host, moves, { agents, lineage: BOTH, onEvent })
    expect(summary(result)).toEqual([
      'fresh a/a',
      'continued ab/ab',
      'forked abc/abc',
      'forked abd/abd',
      'forked abe/abe',
      'continued abdf/abdf',
      'forked abg/abg',
      'fresh h/h',
      'continued abi/abi',
    ])
    expect(result.iterations[7].fallback).toContain("different box spec from the parent's")
    expect(checkpoints.size).toBe(1)
  })

  test('a parent that cannot be forked where it is gives fresh branches, though another could be', async () => {
    const [able, unable] = [await openHost('runc'), await openHost('process')]
    const lineage = { forkFanout: true }
    const networked = await play(able, [refine('a'), fanout('b')], {
      lineage,
      agents: [{ name: 'n', box: { ...ORACLE, network: true } }],
    })
    const elsewhere = await play(able, [refine('a'), fanout('b')], { lineage, hosts: [unable, able] })
    expect([networked, elsewhere].map(summary)).toEqual(Array(2).fill(['fresh a/a', 'fresh b/b']))
    expect(networked.iterations[1].fallback).toContain('network')
  })

  test('round 0 is fresh, and the fan-out driver then forks the best of each round', async () => {
    const driver = fanoutDriver({ width: 2, rounds: 2, prompt: () => add('a'), feedback: () => add('b') })
    const result = await play(await openHost('runc'), [], {
      driver,
      lineage: { forkFanout: true },
      validate: (_, { index }) => ({ valid: false, score: index }),
    })
    expect(summary(result)).toEqual(['fresh a/a', 'fresh a/a', 'forked ab/ab', 'forked ab/ab'])
    expect(result.iterations[2].parentIndex).toBe(1)
  })
})
