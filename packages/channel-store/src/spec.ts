import { InputError } from '@coppice/actor-core'
import type { ChannelSpec, Rules } from './channel.js'
import type { Json } from './json.js'

/** What a set channel holds, as JSON text: one value, or the entries of a list. */
export type Content = string | string[]

export function toValue(rules: Rules, content: Content | undefined): Json | undefined {
  if (!Array.isArray(content)) return content === undefined ? undefined : JSON.parse(content)
  const entries = content.map((json) => JSON.parse(json))
  return rules.assemble?.(entries) ?? entries
}

/** A user's spec, checked. Any string may name a channel, so it is a Map. */
export class Spec {
  readonly all: Map<string, Rules>

  constructor(spec: ChannelSpec) {
    if (typeof spec !== 'object' || spec === null) {
      throw new InputError('INVALID_DEFINITION', 'Channels need a spec, such as { notes: channels.topic() }.')
    }
    this.all = new Map(Object.entries(spec as Record<string, Rules>))
    for (const [name, rules] of this.all) {
      if (typeof rules?.edit === 'function') continue
      throw new InputError(
        'INVALID_DEFINITION',
        `The channel ${JSON.stringify(name)} has no kind. Give it one, such as channels.topic().`,
      )
    }
  }

  get tracked(): string[] {
    return [...this.all].flatMap(([name, rules]) => (rules.untracked ? [] : [name]))
  }

  rulesOf(name: string): Rules {
    const rules = this.all.get(name)
    if (!rules) throw this.unknown(name)
    return rules
  }

  unknown(name: string): InputError {
    const known = [...this.all.keys()].slice(0, 20).map((each) => JSON.stringify(each))
    return new InputError(
      'UNKNOWN_CHANNEL',
      `There is no channel ${JSON.stringify(name)}. The channels are: ${known.join(', ')}.`,
    )
  }
}
