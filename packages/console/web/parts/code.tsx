const DIFF_LINES_SHOWN = 3_000

/** Terminals' colour codes mean nothing here. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they start with an escape.
const plain = (text: string) => text.replace(/\x1b\[[\d;]*m/g, '')

export function Code({ text }: { text: string }) {
  // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it.
  return <pre tabIndex={0}>{plain(text)}</pre>
}

function kindOf(line: string): string {
  if (line.startsWith('diff ')) return 'file'
  if (/^(index |--- |\+\+\+ )/.test(line)) return 'skip'
  return { '+': 'added', '-': 'removed', '@': 'hunk' }[line[0] ?? ''] ?? ''
}

export function Diff({ text }: { text: string }) {
  let inHunk = false
  const lines = text
    .trimEnd()
    .split('\n')
    .flatMap((line) => {
      if (/^(@@|diff )/.test(line)) inHunk = line[0] === '@'
      const kind = inHunk ? kindOf(line[0] ?? '') : kindOf(line)
      return kind === 'skip' ? [] : [{ kind, line: kind === 'file' ? line.replace(/^.* "?b\//, '') : line }]
    })
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it.
    <pre class="diff" tabIndex={0}>
      {lines.slice(0, DIFF_LINES_SHOWN).map(({ kind, line }, index) => (
        <span key={index} class={kind}>
          {line}
        </span>
      ))}
      {lines.length > DIFF_LINES_SHOWN && <span class="hunk">The rest is on the branch.</span>}
    </pre>
  )
}
