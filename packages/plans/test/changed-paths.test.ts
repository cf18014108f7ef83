// As root, a box is an overlay, and only the paths that it has changed are read. That must give what reading everything does.
import { fewPathsAbove, trackChanges } from '@coppice/plans/boxes/changed-paths'
import { hasHardLinks, settle } from '@coppice/plans/boxes/checkout'
import { collect } from '@coppice/plans/boxes/collect'
import { fingerprint } from '@coppice/plans/boxes/fingerprint'
import { expect, test } from 'vitest'
import { openHost, sh } from '#support/sandboxes'

const REPOSITORY = `git init -q --template=; mkdir .git/info; git config user.name t; git config user.email t@localhost
git config core.checkStat minimal; git config core.trustCtime false
mkdir -p a/in b deps; echo 1 >a/one; echo 2 >a/in/two; echo 3 >b/one; echo 4 >top; echo 5 >deps/lib; echo 6 >kept.log
printf 'deps\\n*.log\\n' >.gitignore; git add --all; git add -f kept.log; git commit -qm base; git rev-parse HEAD
echo 0 >b/earlier-attempt; git add --all; git commit -qm start; echo 7 >made; git rev-parse HEAD`

const LEAVE_FILES_ALONE = ['cat top; ls -R', 'mkdir a/__pycache__ ~/.cache; : >a/__pycache__/x', ': >a/x; rm a/x']
const CHANGE_ONLY_GIT = [
  'git rm -q --cached top kept.log',
  'git add -f deps/lib',
  ': >.git/info/exclude',
  'git reset -q HEAD~',
]
const CHANGE_FILES = [
  'echo 9 >a/in/two; chmod +x top; echo 8 >>made; mkdir -p c/d; : >c/d/new',
  `: >'a/*'; : >':!top'; : >-n; : >'é x'; : >"$(printf 'line\\nbreak')"`,
  'rm top; rm -r a/in deps; : >new.log',
  'rm -r a; mkdir a',
  'mv a c; mv b a; mv c b',
  'rm top; mkdir top; : >top/in; rm -r b; : >b',
  'mv a c; ln -s c a',
  'echo 9 >top; git commit -qam mine; : >new; git add -N new',
  ': >.gitignore',
  'git init -q c; : >c/new',
  'for n in $(seq 100); do : >a/in/$n; done',
  'for n in $(seq 100); do : >$n; done',
  ': >~/note',
  ': >"$TMPDIR/note"',
]

test('whatever is done in a box, its work and its fingerprint are right', async () => {
  const host = await openHost('process')
  const first = await host.create()
  const [base, commit] = (await first.exec(['sh', '-c', REPOSITORY])).stdout.split('\n')
  await settle(first, commit)
  const from = await first.checkpoint({ memory: false })

  for (const command of [...LEAVE_FILES_ALONE, ...CHANGE_ONLY_GIT, ...CHANGE_FILES]) {
    const boxes = await Promise.all([host.create({ from }), host.create({ from })])
    trackChanges(boxes[0], commit)
    const [narrow, whole] = await Promise.all(
      boxes.map(async (box) => {
        const before = await fingerprint(box)
        await sh(box, command)
        const after = await fingerprint(box)
        const changedFiles = before !== after
        expect(await fingerprint(box), command).toBe(after)
        const { tree } = await collect(box, base, undefined)
        await box.delete()
        return { changedFiles, tree }
      }),
    )
    expect(narrow, command).toEqual(whole)
    expect(narrow.changedFiles, command).toBe(CHANGE_FILES.includes(command))
  }

  const box = await host.create({ from })
  trackChanges(box, commit)
  const seen = [await fingerprint(box)]
  for (const command of [
    'mkdir -p new/in',
    'echo 1 >new/in/x',
    'echo 2 >new/in/x',
    'mv a c',
    'rm c/one',
    'rm -r c; mv b c',
  ]) {
    await sh(box, command)
    expect(seen, command).not.toContain(await fingerprint(box))
    seen.push(await fingerprint(box))
  }

  expect(await hasHardLinks(first)).toBe(false)
  await sh(first, 'ln top deps/top')
  expect(await hasHardLinks(first)).toBe(true)
})

test('many paths give way to their folders, the deepest first', () => {
  const many = (folder) => Array.from({ length: 100 }, (_, n) => `${folder}/${n}`)
  expect(fewPathsAbove(['./a/one', ...many('./b/c')])).toEqual(['./a/one', './b/c'])
  expect(fewPathsAbove(['./a/one', ...many('.')])).toEqual(['.'])
  expect(fewPathsAbove([])).toEqual([])
})
