// These files are checked, and not run.
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createProgram } from '@coppice/cli/program'
import { describe, expect, test } from 'vitest'
import { parse, parseAllDocuments } from 'yaml'
import { needs } from '#support/needs'
import { checkout, launch, tempFolder } from '#support/processes'

const read = (path) => readFileSync(join(checkout, path), 'utf8')
const { resources } = parse(read('deploy/kubernetes/kustomization.yaml'))
const objects = resources.flatMap((name) =>
  parseAllDocuments(read(`deploy/kubernetes/${name}`)).map((each) => each.toJS()),
)
const moduleOf = ({ apiVersion, kind }) =>
  `${apiVersion.startsWith('keda') ? '@kubernetes-models/keda' : 'kubernetes-models'}/${apiVersion}/${kind}`
const containers = objects.flatMap(({ spec }) => spec.template?.spec.containers ?? [])

test('every Kubernetes object fits its schema, and has no field that the schema lacks', async () => {
  expect([...resources, 'kustomization.yaml'].sort()).toEqual(readdirSync(join(checkout, 'deploy/kubernetes')).sort())
  for (const object of objects) new (await import(moduleOf(object)))[object.kind](object).validate()

  // The schemas let unknown fields pass, and the types that are made from them do not.
  const cwd = tempFolder()
  symlinkSync(join(checkout, 'node_modules'), join(cwd, 'node_modules'))
  const typed = [...objects, { ...objects[0], spec: { ...objects[0].spec, replcas: 1 } }]
  writeFileSync(
    join(cwd, 'all.mts'),
    typed
      .map((each, n) => `export const o${n}: import('${moduleOf(each)}').I${each.kind} = ${JSON.stringify(each)}`)
      .join('\n'),
  )
  const { stdout } = await launch(
    ['node_modules/.bin/tsc', '--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', 'all.mts'],
    { cwd },
  ).ended
  expect(stdout.trim().split('\n')).toEqual([expect.stringContaining('"replcas"')])
})

test('their commands are ones that coppice takes, and the sandbox host has the capabilities that it is run with', () => {
  const worker = createProgram(() => {}).commands.find((command) => command.name() === 'worker')
  for (const { args } of containers)
    expect(worker.parseOptions(args.slice(1))).toEqual({ operands: ['app.ts'], unknown: [] })
  const { cap_add } = parse(read('docker-compose.yml'), { merge: true }).services['sandbox-host']
  expect(containers.flatMap(({ securityContext }) => securityContext.capabilities.add ?? [])).toEqual(cap_add)
})

describe('the systemd units', () => {
  needs('systemd-analyze')

  test('have nothing that systemd objects to', async () => {
    const cwd = join(checkout, 'deploy/systemd')
    const { status, stderr } = await launch([
      'systemd-analyze',
      'verify',
      ...readdirSync(cwd).map((name) => join(cwd, name)),
    ]).ended
    expect([status, stderr.match(/.*coppice.*/g)]).toEqual([0, null])
  })
})
