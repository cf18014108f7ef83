// Not `Intl`, whose first use costs a short-lived process a tenth of a second.

/** 1234567 is "1,234,567". */
export const withCommas = (whole: number) => String(whole).replace(/\B(?=(\d{3})+$)/g, ',')

/** Whether a version like "2.10.1" is `oldest` or later. */
export function isAtLeast(version: string, oldest: string): boolean {
  const parts = version.split('.').map((part) => Number.parseInt(part, 10) || 0)
  const difference = oldest
    .split('.')
    .map((part, index) => (parts[index] ?? 0) - Number(part))
    .find(Boolean)
  return (difference ?? 0) >= 0
}
