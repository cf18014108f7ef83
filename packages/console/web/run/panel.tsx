import type { ComponentChildren } from 'preact'

export function Panel({
  title,
  status,
  onClose,
  wide,
  children,
}: {
  title: string
  status?: ComponentChildren
  onClose(): void
  wide?: boolean
  children: ComponentChildren
}) {
  function close(): void {
    document.querySelector<HTMLElement>('[role=tree]')?.focus()
    onClose()
  }
  return (
    <section
      class={`panel ${wide ? 'wide' : ''}`}
      aria-label="Details"
      onKeyDown={({ key }) => key === 'Escape' && close()}
    >
      <div class="title">
        <h2>{title}</h2>
        {status}
        <button type="button" class="quiet" aria-label="Close the details" onClick={close}>
          ×
        </button>
      </div>
      {children}
    </section>
  )
}

export function Facts({ facts }: { facts: Record<string, ComponentChildren> }) {
  return (
    <dl class="facts">
      {Object.entries(facts).map(([name, value]) =>
        value ? (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ) : null,
      )}
    </dl>
  )
}
