// Sends a model call through the dispatcher that Node's `fetch` would use, without the request objects and web streams
// that `fetch` puts around it. Those are slow to make. It fails with the errors that `fetch` has.
import { constants, createBrotliDecompress, createUnzip } from 'node:zlib'
import { ChunkQueue, type ChunkReader } from './chunk-queue.js'

export interface Dispatcher {
  dispatch(options: object, handler: unknown): boolean
}

/** The part of a `Response` that metering reads. */
export interface ProviderReply extends Pick<Response, 'ok' | 'status' | 'statusText' | 'headers' | 'text'> {
  body: { getReader(): ChunkReader } | null
}

export interface Post {
  url: URL
  headers: Headers
  body: string
  signal: AbortSignal
}

/** What `fetch` adds to a request that lacks them. */
const DEFAULT_HEADERS = {
  accept: '*/*',
  'accept-language': '*',
  'sec-fetch-mode': 'cors',
  'user-agent': 'node',
  'accept-encoding': 'gzip, deflate',
}
const HAS_NO_BODY = [204, 205, 304]

/** As in `fetch`, a compressed body that stops short gives what it has. */
function decoderFor(encoding: string | null) {
  if (/^((x-)?gzip|deflate)$/i.test(encoding ?? '')) return createUnzip({ finishFlush: constants.Z_SYNC_FLUSH })
  if (/^br$/i.test(encoding ?? '')) return createBrotliDecompress({ finishFlush: constants.BROTLI_OPERATION_FLUSH })
  return undefined
}

function toHeaders(raw: Buffer[]): Headers {
  const headers = new Headers()
  for (let at = 0; at < raw.length; at += 2)
    headers.append((raw[at] as Buffer).toString('latin1'), (raw[at + 1] as Buffer).toString('latin1'))
  return headers
}

/** Resolves when the reply's headers have come. Redirects are not followed. */
export function dispatchPost(dispatcher: Dispatcher, { url, headers, body, signal }: Post): Promise<ProviderReply> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    let hangUp: ((reason: unknown) => void) | undefined
    let decoder: ReturnType<typeof decoderFor>
    let [hasReplied, hasStopped] = [false, false]
    const chunks = new ChunkQueue(stop)
    const onAbort = () => stop(signal.reason)
    const fail = (cause: unknown) => stop(new TypeError(hasReplied ? 'terminated' : 'fetch failed', { cause }))

    function stop(reason: unknown): void {
      if (hasStopped) return
      hasStopped = true
      signal.removeEventListener('abort', onAbort)
      reject(reason)
      chunks.fail(reason)
      decoder?.destroy()
      hangUp?.(reason)
    }

    function end(): void {
      hasStopped = true
      signal.removeEventListener('abort', onAbort)
      chunks.end()
    }

    const handler = {
      onConnect(abort: (reason?: unknown) => void) {
        hangUp = abort
        if (hasStopped) abort(signal.reason)
      },
      onHeaders(status: number, raw: Buffer[], _resume: unknown, statusText = '') {
        if (status < 200) return true
        const headers = toHeaders(raw)
        hasReplied = true
        decoder = decoderFor(headers.get('content-encoding'))
        decoder
          ?.on('data', (chunk) => chunks.push(chunk))
          .on('end', end)
          .on('error', fail)
        const body = HAS_NO_BODY.includes(status) ? null : { getReader: () => chunks }
        resolve({ ok: status < 300, status, statusText, headers, body, text: () => chunks.text() })
        return true
      },
      // The provider is never asked to wait, since a reply is read at its pace.
      onData(chunk: Buffer) {
        if (decoder) decoder.write(chunk)
        else chunks.push(chunk)
        return true
      },
      onComplete() {
        hangUp = undefined
        if (decoder) decoder.end()
        else end()
      },
      onError(cause: unknown) {
        hangUp = undefined
        fail(cause)
      },
    }

    const sent: Record<string, string> = { ...DEFAULT_HEADERS }
    for (const [name, value] of headers) if (name !== 'host' && name !== 'content-length') sent[name] = value
    signal.addEventListener('abort', onAbort)
    try {
      const path = url.pathname + url.search
      dispatcher.dispatch(
        { origin: url.origin, path, method: 'POST', headers: sent, body, maxRedirections: 0 },
        handler,
      )
    } catch (error) {
      fail(error)
    }
  })
}
