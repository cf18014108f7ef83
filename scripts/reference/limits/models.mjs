import { bytes, characters, count, literal, time, tokens } from './values.mjs'

const model = 'model-gateway/model'
const metering = 'model-gateway/metering'
const baseUrlOf = (api) => literal(`${model}/options.ts const DEFAULTS … ${api}: { baseUrl: #`)

export const models = {
  defaults: [
    [
      '`api` of a model',
      literal(`${model}/options.ts api: z.enum( … .default(#)`),
      "Which provider's request format is used.",
    ],
    [
      '`baseUrl` of a model',
      baseUrlOf('openai'),
      `Where requests go. With \`api: 'anthropic'\`, the default is ${baseUrlOf('anthropic')}.`,
    ],
    ['`maxTokens` of a model', tokens(`${model}/options.ts maxTokens: z … .default(#)`), 'The longest reply.'],
    [
      '`retries` of a model',
      count(`${model}/complete.ts DEFAULT_RETRIES`),
      `How often a call is tried again after an overload, an outage or a cut stream. At most ${count(`${model}/options.ts retries: z.int().min(0).max(#)`)}. If you do not set it, a 429 with a \`Retry-After\` gets ${count(`${model}/complete.ts WAITS_FOR_RATE`)} more tries.`,
    ],
    [
      '`corrections` of `modelExecutor`',
      count(`${model}/executor.ts corrections = #`),
      'How often the model is asked again when its reply does not match `output`.',
    ],
    [
      '`maxRounds` of `modelLed`',
      count(`${model}/model-led.ts maxRounds: z … .default(#)`),
      'How many rounds of children the model may start. Then it must answer.',
    ],
    [
      '`maxChildren` of `modelLed`',
      count(`${model}/model-led.ts maxChildren: z … .default(#)`),
      'How many children one round may have.',
    ],
    [
      '`corrections` of `modelLed`',
      count(`${model}/model-led.ts corrections: z … .default(#)`),
      'How many invalid plans and refused spawns the model may correct, in all. One more fails the agent.',
    ],
    [
      "`max_uses` or `max_tool_calls` of a provider's web search",
      count(`${metering}/input-bound.ts DEFAULT_SEARCHES`),
      'If the request sets neither, the call holds the fee for this many searches.',
    ],
  ],
  limits: [
    [
      'A `Retry-After` that a model call waits for',
      time(`${model}/complete.ts MAX_WAIT_MS`),
      'The call fails at once, so that its leaf does not keep a slot while it waits.',
    ],
    [
      'A `Retry-After` that makes all workers hold back their calls',
      time(`${metering}/metered-call.ts MAX_PAUSE_MS`),
      'Other calls are not held back. Such a wait means that the quota is used up.',
    ],
    ['Time that a provider may send nothing', time(`${metering}/upstream.ts SILENCE_MS`), 'The call fails.'],
    [
      'The smallest reply that [a share of the budget](models.md#how-much-a-call-holds) has room for',
      tokens(`${metering}/cost-estimate.ts USEFUL = { … beside: #`),
      `The call gets less only if the budget cannot pay for this. A call that is alone on its budget gets room for ${tokens(`${metering}/cost-estimate.ts USEFUL = { alone: #`)}.`,
    ],
    [
      'The smallest thinking budget that Coppice sets',
      tokens('model-gateway/formats/provider-format.ts LEAST_THINKING'),
      'A thinking budget is not lowered further to fit the output cap.',
    ],
    ['A request to the gateway', bytes('model-gateway/serving.ts MAX_REQUEST_BYTES'), 'It is refused with status 413.'],
    [
      'A reply that is kept in memory, to read its usage',
      bytes(`${metering}/relay.ts MAX_KEPT_BYTES`),
      'It is passed on, but not recorded. If it is not streamed, the call is charged its whole hold.',
    ],
    [
      "A provider's message in an error",
      characters(`${metering}/provider-failure.ts MAX_MESSAGE_CHARS`),
      'The rest is left out.',
    ],
    [
      "A child's output, as `modelLed` shows it to the model",
      characters(`${model}/model-led.ts SHOWN_CHARS`),
      'The model sees only the start.',
    ],
    [
      "The shortest API key that is hidden in a provider's error",
      characters(`${metering}/secrets.ts LEAST_KEY_LENGTH`),
      `A shorter key is not replaced by \`[redacted]\`. In other replies, a key needs ${characters(`${metering}/secrets.ts LEAST_KEY_LENGTH_IN_REPLIES`)}.`,
    ],
  ],
}
