// A checkpoint travels as a gzipped tar file, in numbered objects.
import { createHash } from 'node:crypto'
import { createReadStream, createWriteStream, mkdirSync, rmSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { constants, createGunzip, createGzip } from 'node:zlib'
import { type Bucket, InfraError } from '@coppice/actor-core'
import type { CheckpointRef } from '../box/service.js'
import type { LocalHost } from '../host/local-host.js'

const PIECE_BYTES = 4 * 2 ** 20

async function* inPieces(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let piece: Buffer[] = []
  let size = 0
  for await (const chunk of chunks) {
    piece.push(chunk)
    size += chunk.length
    if (size < PIECE_BYTES) continue
    yield Buffer.concat(piece)
    piece = []
    size = 0
  }
  if (size > 0) yield Buffer.concat(piece)
}

async function withTar<T>(folder: string, work: (tar: string) => Promise<T>): Promise<T> {
  const tar = `${folder}.tar`
  return work(tar).finally(() => rmSync(tar, { force: true }))
}

export async function discard(bucket: Bucket, checkpoint: string): Promise<void> {
  for (let index = 0; await bucket.delete(`${checkpoint}.${index}`); ) index++
}

export function publish(
  host: LocalHost,
  bucket: Bucket,
  checkpoint: string,
  signal: AbortSignal,
): Promise<CheckpointRef> {
  return host.readSnapshot(checkpoint, signal, ({ path, config, hasMemory }, stop) =>
    withTar(path, async (tar) => {
      const hash = createHash('sha256')
      let pieces = 0
      async function upload(chunks: AsyncIterable<Buffer>): Promise<void> {
        for await (const piece of inPieces(chunks)) {
          hash.update(piece)
          await bucket.put(`${checkpoint}.${pieces++}`, piece)
          stop.throwIfAborted()
        }
      }
      await host.folder.tools.run(['tar', '--format=posix', '-cf', tar, '-C', path, '.'], { signal: stop })
      await pipeline(createReadStream(tar), createGzip({ level: constants.Z_BEST_SPEED, chunkSize: 2 ** 18 }), upload)
      return { checkpoint, pieces, sha256: hash.digest('hex'), shape: config, memory: hasMemory }
    }),
  )
}

/** Nothing is unpacked until all of it has been checked. */
export function fetchCheckpoint(
  host: LocalHost,
  bucket: Bucket,
  ref: CheckpointRef,
  signal: AbortSignal,
): Promise<string> {
  const { checkpoint, pieces, sha256 } = ref
  const damaged = () =>
    new InfraError('CHECKPOINT_CORRUPT', `Checkpoint ${checkpoint} was damaged on its way through NATS. Fork it again.`)

  return host.addSnapshot(ref, signal, ({ path }, stop) =>
    withTar(path, async (tar) => {
      async function* download(): AsyncGenerator<Uint8Array> {
        const hash = createHash('sha256')
        for (let index = 0; index < pieces; index++) {
          const piece = await bucket.get(`${checkpoint}.${index}`)
          if (!piece) throw damaged()
          hash.update(piece)
          yield piece
        }
        if (hash.digest('hex') !== sha256) throw damaged()
      }
      mkdirSync(path, { recursive: true })
      await pipeline(download, createGunzip({ chunkSize: 2 ** 18 }), createWriteStream(tar), { signal: stop }).catch(
        (error) => Promise.reject(String(error.code).startsWith('Z_') ? damaged() : error),
      )
      await host.folder.tools.run(['tar', '--no-same-owner', '-xpf', tar, '-C', path], { signal: stop })
    }),
  )
}
