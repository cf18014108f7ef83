/** What a worker knows of its standing claim in one run. record/lua/includes/claims.lua says what that is. */
export class StandingClaim {
  isStanding = false
  /** The run's last event when a claim first stood. A leaf that was handed out before then was not for this one. */
  since = Number.POSITIVE_INFINITY
  readonly #onChange: (isStanding: boolean) => void
  readonly #onDue: () => void
  #timer: NodeJS.Timeout | undefined

  /** `onDue` must ask the record, since a leaf may have come whose copy did not. The claim stands until that answers. */
  constructor(onChange: (isStanding: boolean) => void, onDue: () => void) {
    this.#onChange = onChange
    this.#onDue = onDue
  }

  /** With no time, the claim has ended. */
  standFor(ms?: number): void {
    clearTimeout(this.#timer)
    if (ms !== undefined) this.#timer = setTimeout(this.#onDue, ms + 1).unref()
    if (this.isStanding === (ms !== undefined)) return
    this.isStanding = !this.isStanding
    this.#onChange(this.isStanding)
  }
}
