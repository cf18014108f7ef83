import { createParser } from 'eventsource-parser'
import { frameReader } from '../formats/bedrock.js'
import { type Body, listOf, type ProviderFormat, parseJson, type Report } from '../formats/provider-format.js'
import { redactChunks } from './secrets.js'

/** A reply is kept until it ends, to read its usage and to record it. Past this it is not, and a whole one is charged its hold. */
const MAX_KEPT_BYTES = 256 * 2 ** 20
/** How long the end of a stream is waited for, once its bill has come. */
const LAST_BYTES_MS = 250

/** The body that reaches the caller has been decoded, and may have been changed. */
export const NOT_RELAYED = ['content-encoding', 'content-length', 'transfer-encoding', 'connection', 'keep-alive']

export function relayedHeaders(response: Response): Headers {
  const headers = new Headers(response.headers)
  for (const name of NOT_RELAYED) headers.delete(name)
  return headers
}

export interface RelayOptions {
  format: ProviderFormat
  framing: 'events' | 'frames' | 'whole'
  /** Tells the events that only Coppice has asked for, which are not passed on. */
  isOurs?: (event: Body) => boolean
  keys: string[]
}

/** How a reply ended. `bytes` is all that was passed on, if the reply was not cut short. */
export type OnEnd = (report: Report, bytes: Buffer | undefined) => void

/** Reads a reply's bytes as they come, and sums up what it says of the call. */
class ReplyReader {
  readonly report: Report = {}
  /** Its last event has been read. */
  isOver = false
  readonly #options: RelayOptions
  readonly #readEvent: (event: Body) => Report
  readonly #readFrames = frameReader()
  readonly #decoder = new TextDecoder()
  readonly #parser = createParser({
    onEvent: ({ event, data }) => this.#onEvent(event, data),
    onComment: (comment) => (this.#passed += `: ${comment}\n\n`),
  })
  #passed = ''

  constructor(options: RelayOptions) {
    this.#options = options
    this.#readEvent = options.format.readStream()
  }

  /** Returns what to pass on. */
  feed(chunk: Uint8Array): Uint8Array {
    const { framing, isOurs } = this.#options
    if (framing === 'frames') for (const event of this.#readFrames(chunk)) this.#note(this.#readEvent(event))
    if (framing !== 'events') return chunk
    this.#passed = ''
    this.#parser.feed(this.#decoder.decode(chunk, { stream: true }))
    return isOurs ? Buffer.from(this.#passed) : chunk
  }

  /** The reply has ended cleanly. Returns whether it is whole. */
  end(bytes: Buffer | undefined): boolean {
    const { framing, format } = this.#options
    // The last event may lack the blank line that ends it.
    if (framing === 'events') this.#parser.feed('\n\n')
    if (framing !== 'whole') return this.isOver || this.report.ended !== undefined || this.report.usage !== undefined
    // Gemini streams as one JSON array, unless it is asked for events.
    const { reply } = parseJson(`{"reply":${new TextDecoder().decode(bytes)}}`) ?? {}
    for (const each of listOf([reply ?? []].flat())) this.#note(format.readWhole(each))
    return reply !== undefined
  }

  #note(news: Report): void {
    for (const [field, value] of Object.entries(news)) if (value != null) Object.assign(this.report, { [field]: value })
  }

  #onEvent(name: string | undefined, data: string): void {
    const event = data === '[DONE]' ? undefined : parseJson(data)
    this.isOver ||= data === '[DONE]'
    if (event) this.#note(this.#readEvent(event))
    if (event && this.#options.isOurs?.(event)) return
    this.#passed += `${name ? `event: ${name}\n` : ''}data: ${data.replaceAll('\n', '\ndata: ')}\n\n`
  }
}

/**
 * Passes a reply on as it arrives, and reads it on the way. `onEnd` is called once, before the caller can see the end of
 * the reply, however it ends. The reply is read at the provider's pace, so a caller that never reads it does not keep
 * its hold open.
 */
export function relay(
  body: ReadableStream<Uint8Array>,
  options: RelayOptions,
  onEnd: OnEnd,
): ReadableStream<Uint8Array> {
  const reply = new ReplyReader(options)
  const redacted = redactChunks(options.keys)
  const source = body.getReader()
  const kept: Uint8Array[] = []
  let keptBytes = 0
  /** What has come since the bill, or an error. A caller that sees it may take the call for over. */
  const heldBack: Uint8Array[] = []
  let lastBytes: NodeJS.Timeout | undefined
  let [hasEnded, isCancelled] = [false, false]

  const bytes = () => (keptBytes <= MAX_KEPT_BYTES ? Buffer.concat(kept) : undefined)

  function keep(chunk: Uint8Array): void {
    if (chunk.length === 0) return
    keptBytes += chunk.length
    if (keptBytes <= MAX_KEPT_BYTES && !hasEnded) kept.push(chunk)
    heldBack.push(chunk)
  }

  function end(isWhole: boolean): void {
    const { report } = reply
    clearTimeout(lastBytes)
    if (hasEnded) return
    hasEnded = true
    const hasFailed = report.error != null || report.ended === 'failed'
    // A running count is the bill only if the reply ran to its end.
    const usage = report.usage ?? (isWhole && !hasFailed ? report.usageSoFar : undefined)
    onEnd({ ...report, usage }, isWhole && !hasFailed ? bytes() : undefined)
    kept.length = 0
  }

  async function pump(out: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const pass = () => heldBack.splice(0).map((chunk) => isCancelled || out.enqueue(chunk))
    function stopWaiting(): void {
      const { usage, error } = reply.report
      const { lastEvent } = options.format
      // What is recorded must have an end, though the real one is late.
      if (
        usage &&
        lastEvent &&
        options.framing === 'events' &&
        !heldBack.some((chunk) => Buffer.from(chunk).includes(lastEvent))
      )
        kept.push(Buffer.from(`event: ${lastEvent}\ndata: {"type":"${lastEvent}"}\n\n`))
      if (usage || error) end(usage !== undefined)
      lastBytes = undefined
      pass()
    }
    try {
      for (let next = await source.read(); !next.done; next = await source.read()) {
        keep(redacted(reply.feed(next.value)))
        const { usage, error, ended, usageSoFar } = reply.report
        if (reply.isOver) end(true)
        if (hasEnded || !(usage || error || ended === 'failed' || (ended && usageSoFar))) pass()
        else lastBytes ??= setTimeout(stopWaiting, LAST_BYTES_MS)
      }
      if (isCancelled) return
      keep(redacted())
      end(reply.end(bytes()))
      pass()
      out.close()
    } catch (error) {
      end(false)
      pass()
      out.error(error)
    }
  }

  return new ReadableStream({
    start: (out) => void pump(out),
    cancel(reason) {
      isCancelled = true
      end(false)
      return source.cancel(reason).catch(() => {})
    },
  })
}
