const TONES: Record<string, string> = {
  running: 'busy',
  draining: 'busy',
  done: 'good',
  clean: 'good',
  clean_with_flake: 'good',
  down: 'bad',
  failed: 'bad',
  catastrophic: 'bad',
  parked: 'bad',
  paused: 'warn',
  restarting: 'warn',
  invalid: 'warn',
  blocked: 'warn',
  partial: 'warn',
  stuck: 'warn',
}

export const toneOf = (state: string) => TONES[state] ?? 'idle'

/** The word is always there, so colour is never the only sign. */
export function Status({ state, plain }: { state: string; plain?: boolean }) {
  return <span class={`status ${toneOf(state)} ${plain ? '' : 'chip'}`}>{state.replaceAll('_', ' ')}</span>
}
