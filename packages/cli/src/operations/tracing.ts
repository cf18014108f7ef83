// A span for each node. Its ids follow from the run and the node, so processes agree on them without passing any along.
import { createHash, randomBytes } from 'node:crypto'
import { endsWithin } from '@coppice/actor-core'
import { type AttemptObserver, observer } from '@coppice/supervisor'
import { context, ROOT_CONTEXT, SpanStatusCode, TraceFlags, trace } from '@opentelemetry/api'
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http'
import { detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources'
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node'

const FLUSH_WITHIN_MS = 3_000

const idFrom = (digits: number, ...parts: unknown[]) =>
  createHash('sha256').update(parts.join('\0')).digest('hex').slice(0, digits)

/** Sends spans where the standard OTEL_ variables say. The function that it returns sends the last of them. */
export function startTracing(instance: string): () => Promise<unknown> {
  let chosen: { traceId: string; spanId: string } | undefined
  const provider = new NodeTracerProvider({
    resource: resourceFromAttributes({ 'service.name': 'coppice', 'service.instance.id': instance }).merge(
      detectResources({ detectors: [envDetector] }),
    ),
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
    idGenerator: {
      generateTraceId: () => chosen?.traceId ?? randomBytes(16).toString('hex'),
      generateSpanId: () => chosen?.spanId ?? randomBytes(8).toString('hex'),
    },
  })
  // Unless the app has registered its own, its spans go the same way. Either way they fall under their node's.
  provider.register()
  const tracer = provider.getTracer('coppice')

  const observe: AttemptObserver = (run, nonce, assignment, start) => {
    const { node, parent, parentRestarts = 0, restarts, kind, actor, attempt, epoch } = assignment
    const traceId = idFrom(32, run, nonce)
    const above = {
      traceId,
      spanId: idFrom(16, traceId, parent, parentRestarts),
      traceFlags: TraceFlags.SAMPLED,
      isRemote: true,
    }
    const outer = parent === undefined ? ROOT_CONTEXT : trace.setSpanContext(ROOT_CONTEXT, above)
    const attributes = { 'coppice.run': run, 'coppice.node': node, 'coppice.kind': kind, 'coppice.attempt': attempt }
    chosen = { traceId, spanId: idFrom(16, traceId, node, restarts) }
    const span = tracer.startSpan(actor, { attributes, startTime: epoch }, outer)
    chosen = undefined
    context.with(trace.setSpan(outer, span), start)
    return (outcome) => {
      if (outcome.status === 'down') span.setStatus({ code: SpanStatusCode.ERROR, message: outcome.reason })
      span.end()
    }
  }
  observer.current = observe
  return () => endsWithin(provider.shutdown(), FLUSH_WITHIN_MS)
}
