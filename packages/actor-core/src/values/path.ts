/** `['files', 3, 'a b']` reads `files[3]["a b"]`. */
export function formatPath(keys: readonly PropertyKey[]): string {
  return keys
    .map((key, index) => {
      if (typeof key !== 'string') return `[${String(key)}]`
      if (/^[A-Za-z_$][\w$]{0,63}$/.test(key)) return index === 0 ? key : `.${key}`
      return `[${JSON.stringify(key.slice(0, 64))}]`
    })
    .join('')
}
