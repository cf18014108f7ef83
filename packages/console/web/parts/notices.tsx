import type { ComponentChildren } from 'preact'
import type { Loaded } from '../server.js'

export function Empty({
  title,
  level: Heading = 'h2',
  children,
}: {
  title: string
  level?: 'h1' | 'h2'
  children?: ComponentChildren
}) {
  return (
    <div class="empty">
      <Heading>{title}</Heading>
      {children}
    </div>
  )
}

/** What stands in for data that has not come. */
export function Pending({ loaded: { error }, what }: { loaded: Loaded<unknown>; what: string }) {
  if (!error)
    return (
      <p class="empty loading" role="status">
        Loading {what}…
      </p>
    )
  return (
    <Empty title={`Cannot show ${what}`}>
      <p role="alert">{error.message}</p>
    </Empty>
  )
}
