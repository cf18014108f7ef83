import { createParser } from 'eventsource-parser'
import { type Body, type ProviderFormat, parseJson, type Tokens } from '../formats/provider-format.js'
import { redactChunks } from './secrets.js'

/** A reply that is not a stream is kept until it ends, to read its usage. Past this it is charged its hold. */
const MAX_KEPT_BYTES = 256 * 2 ** 20

/** The body that reaches the caller has been decoded, and may have been changed. */
export function relayedHeaders(response: Response): Headers {
  const headers = new Headers(response.headers)
  for (const name of ['content-encoding', 'content-length', 'transfer-encoding', 'connection', 'keep-alive'])
    headers.delete(name)
  return headers
}

interface Watcher {
  /** Returns what to pass on. */
  feed(chunk: Uint8Array): Uint8Array
  end(): void
}

function watchEvents(
  format: ProviderFormat,
  isOurs: ((event: Body) => boolean) | undefined,
  report: (usage?: Tokens) => void,
): Watcher {
  const read = format.readStream()
  const decoder = new TextDecoder()
  let kept = ''
  const parser = createParser({
    onEvent({ event, data }) {
      const body = data === '[DONE]' ? 'done' : parseJson(data)
      const usage = body && read(body)
      if (usage) report(usage)
      if (!isOurs || (typeof body === 'object' && isOurs(body))) return
      kept += `${event ? `event: ${event}\n` : ''}data: ${data.replaceAll('\n', '\ndata: ')}\n\n`
    },
    onComment: (comment) => (kept += isOurs ? `: ${comment}\n\n` : ''),
  })
  return {
    feed(chunk) {
      kept = ''
      parser.feed(decoder.decode(chunk, { stream: true }))
      return isOurs ? Buffer.from(kept) : chunk
    },
    // The last event may lack the blank line that ends it.
    end: () => parser.feed('\n\n'),
  }
}

function watchWhole(format: ProviderFormat, report: (usage?: Tokens) => void): Watcher {
  const chunks: Uint8Array[] = []
  let bytes = 0
  return {
    feed(chunk) {
      bytes += chunk.length
      if (bytes <= MAX_KEPT_BYTES) chunks.push(chunk)
      return chunk
    },
    end: () => report(format.usageOf(parseJson(new TextDecoder().decode(Buffer.concat(chunks))) ?? {})),
  }
}

/**
 * Passes a reply on as it arrives, and reads its usage on the way. `report` is called with that before the caller can
 * see the end of the reply, and then with nothing once the reply is over, however it ends. The reply is read at the
 * provider's pace, so a caller that never reads it does not keep its hold open.
 */
export function relay(
  body: ReadableStream<Uint8Array>,
  {
    format,
    isStream,
    isOurs,
    keys,
  }: { format: ProviderFormat; isStream: boolean; isOurs?: (event: Body) => boolean; keys: string[] },
  report: (usage?: Tokens) => void,
): ReadableStream<Uint8Array> {
  const watcher = isStream ? watchEvents(format, isOurs, report) : watchWhole(format, report)
  const redacted = redactChunks(keys)
  const reader = body.getReader()
  let cancelled = false

  async function pump(out: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    try {
      for (let next = await reader.read(); !next.done; next = await reader.read()) {
        const passed = redacted(watcher.feed(next.value))
        if (passed.length > 0) out.enqueue(passed)
      }
      if (cancelled) return
      watcher.end()
      report()
      const rest = redacted()
      if (rest.length > 0) out.enqueue(rest)
      out.close()
    } catch (error) {
      report()
      out.error(error)
    }
  }

  return new ReadableStream({
    start: (out) => void pump(out),
    cancel(reason) {
      cancelled = true
      report()
      return reader.cancel(reason).catch(() => {})
    },
  })
}
