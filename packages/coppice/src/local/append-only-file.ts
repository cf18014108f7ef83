// After a power cut, Redis's append-only file may end in part of a write, or in zeros where its size reached the disk and
// its data did not. Redis syncs each write before it answers, so nobody was told that such a write had been made.
import {
  closeSync,
  copyFileSync,
  existsSync,
  fstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
  truncateSync,
} from 'node:fs'
import { join } from 'node:path'
import { InfraError, withCommas } from '@coppice/actor-core'

export const DAMAGED_FOLDER = 'damaged'

/** The file that Redis appends to, which is the last that its manifest lists. */
function currentFile(folder: string): string | undefined {
  const manifest = join(folder, 'appendonlydir/appendonly.aof.manifest')
  const name =
    existsSync(manifest) && [...readFileSync(manifest, 'utf8').matchAll(/^file (\S+) .*type i/gm)].at(-1)?.[1]
  return name && existsSync(join(folder, 'appendonlydir', name)) ? name : undefined
}

function endsInWholeLine(path: string): boolean {
  const file = openSync(path, 'r')
  try {
    const [{ size }, end] = [fstatSync(file), Buffer.alloc(2)]
    readSync(file, end, 0, 2, Math.max(0, size - 2))
    return size === 0 || end.toString() === '\r\n'
  } finally {
    closeSync(file)
  }
}

/** How many bytes at the start are whole commands in whole transactions, and whether another command follows the damage. */
export function findDamage(bytes: Buffer): { whole: number; isTail: boolean } {
  let at = 0
  function readHeader(mark: string): number {
    const [line, count] = bytes.toString('latin1', at, at + 16).match(/^[*$](\d+)\r\n/) ?? []
    if (line?.[0] !== mark) return Number.NaN
    at += line.length
    return Number(count)
  }
  function readCommand(): string | undefined {
    let name: string | undefined
    for (let left = readHeader('*'); left > 0; left--) {
      const length = readHeader('$')
      if (!(length >= 0) || bytes.toString('latin1', at + length, at + length + 2) !== '\r\n') return undefined
      name ??= bytes.toString('latin1', at, at + length).toUpperCase()
      at += length + 2
    }
    return name
  }

  let [whole, read, inTransaction] = [0, 0, false]
  for (let name = readCommand(); name !== undefined; name = readCommand()) {
    inTransaction = name === 'MULTI' || (inTransaction && name !== 'EXEC')
    read = at
    if (!inTransaction) whole = at
  }
  return { whole, isTail: !/\*\d+\r\n\$\d+\r\n[a-z]+\r\n/i.test(bytes.toString('latin1', read + 1)) }
}

/**
 * Cuts off a torn last write, and returns what it did in words. Unless Redis has `refused` the file, only its last two
 * bytes are looked at. Damage that has whole writes after it is not repaired, since those were acknowledged.
 */
export function repairAppendOnlyFile(folder: string, refused = false): string | undefined {
  const name = currentFile(folder)
  const path = join(folder, 'appendonlydir', name ?? '')
  if (!name || (!refused && endsInWholeLine(path))) return undefined
  const bytes = readFileSync(path)
  const { whole, isTail } = findDamage(bytes)
  const tail = bytes.subarray(whole)
  if (tail.length === 0) return undefined
  if (!isTail) {
    throw new InfraError(
      'DATA_DAMAGED',
      `${path} is damaged after byte ${withCommas(whole)} of ${withCommas(bytes.length)}, and has complete writes after that. ` +
        `Nothing was changed. Restore the folder from a backup; or, to give up those writes, copy it and run: truncate -s ${whole} ${path}`,
    )
  }

  const copy = join(folder, DAMAGED_FOLDER, `${name}.${Date.now()}`)
  mkdirSync(join(folder, DAMAGED_FOLDER), { recursive: true })
  copyFileSync(path, copy)
  truncateSync(path, whole)
  const what = tail.every((byte) => byte === 0) ? 'all zeros' : 'an unfinished write'
  return (
    `Repaired Redis's append-only file, whose end was damaged, as can happen in a power cut. Its last ${withCommas(tail.length)} bytes ` +
    `(${what}) were cut off, and every complete write was kept. A copy of the original file is in ${copy}.`
  )
}
