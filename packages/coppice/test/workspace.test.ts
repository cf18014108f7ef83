import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { parse } from 'yaml'
import { checkout } from '#support/processes'

const read = (path) => parse(readFileSync(join(checkout, path), 'utf8'))

// The packages are published as one, and its package.json must ask for the versions that they were tested with.
test('each package has the same version of a library as the published package', () => {
  const { '.': root, ...packages } = read('pnpm-lock.yaml').importers
  const published = { ...root.dependencies, ...root.devDependencies }
  for (const { dependencies = {} } of Object.values(packages))
    for (const [name, own] of Object.entries(dependencies).filter(([each]) => !each.startsWith('@coppice/')))
      expect([name, own]).toEqual([name, published[name]])
})

test("a package depends only on those above it in the architecture's table", () => {
  const layers = readFileSync(join(checkout, 'docs/architecture.md'), 'utf8').match(/(?<=^\| `)[a-z-]+(?=`)/gm)
  expect(layers.toSorted()).toEqual(readdirSync(join(checkout, 'packages')))
  for (const [index, name] of layers.entries()) {
    const used = Object.keys(read(`packages/${name}/package.json`).dependencies).flatMap(
      (each) => each.split('@coppice/')[1] ?? [],
    )
    expect(layers.slice(0, index), name).toEqual(expect.arrayContaining(used))
  }
})

test('no library is both installed and bundled', () => {
  const bundled = read('dist/bundle/bundled.json')
  expect(bundled).toContainEqual({ name: 'brace-expansion', version: expect.any(String), license: 'MIT' })
  expect(bundled.filter(({ name }) => name in read('package.json').dependencies)).toEqual([])
})
