/** Adding a safe integer must give a safe integer, and a sum of larger ones must be exact. */
function losesPrecision(a: number, b: number): boolean {
  if (!Number.isInteger(a) || !Number.isInteger(b) || a === 0 || b === 0) return false
  if (Number.isSafeInteger(a) || Number.isSafeInteger(b)) return !Number.isSafeInteger(a + b)
  return a + b - a !== b || a + b - b !== a
}

/** Folds two numbers, given as JSON text. `undefined` if they cannot be. apply.lua does the same. */
export function foldNumbers(
  op: 'add' | 'min' | 'max' | 'delta',
  current: string,
  incoming: string,
): string | undefined {
  // Any JSON text but a number's reads as NaN.
  const [a, b] = [Number(current), Number(incoming)]
  const result = op === 'min' ? Math.min(a, b) : op === 'max' ? Math.max(a, b) : a + b
  return Number.isFinite(result) && !(op === 'delta' && losesPrecision(a, b)) ? String(result) : undefined
}
