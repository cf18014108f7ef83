import { useState } from 'preact/hooks'

const root = document.documentElement
const chosen = localStorage.getItem('theme')
if (chosen) root.dataset.theme = chosen

/** The system's theme holds until this is used. */
export function ThemeSwitch() {
  const [theme, setTheme] = useState(
    root.dataset.theme ?? (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light'),
  )
  const other = theme === 'dark' ? 'light' : 'dark'
  function toggle() {
    root.dataset.theme = other
    localStorage.setItem('theme', other)
    setTheme(other)
  }
  return (
    <button
      type="button"
      class="quiet"
      onClick={toggle}
      aria-label={`Use the ${other} theme`}
      title={`Use the ${other} theme`}
    >
      <svg viewBox="0 0 16 16" width="16" height="16" aria-hidden="true">
        <circle cx="8" cy="8" r="6.5" fill="none" stroke="currentColor" stroke-width="1.5" />
        <path d="M8 1.5a6.5 6.5 0 0 1 0 13z" fill="currentColor" />
      </svg>
    </button>
  )
}
