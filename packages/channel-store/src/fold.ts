/** Adding a safe integer must give a safe integer: beyond those, counts are silently rounded. */
function losesPrecision(a: number, b: number): boolean {
  if (!Number.isInteger(a) || !Number.isInteger(b) || a === 0 || b === 0) return false
  return (Number.isSafeInteger(a) || Number.isSafeInteger(b)) && !Number.isSafeInteger(a + b)
}

/** Folds two numbers, given as JSON text. `undefined` if they cannot be. apply.lua has its twin. */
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
