import coerce from 'semver/functions/coerce.js'

// Not `Intl`, whose first use costs a short-lived process a tenth of a second.

/** 1234567 is "1,234,567". */
export const withCommas = (whole: number) => String(whole).replace(/\B(?=(\d{3})+$)/g, ',')

/** Whether a version like "2.10.1" is `oldest` or later. */
export function isAtLeast(version: string, oldest: string): boolean {
  return (coerce(version)?.compare(coerce(oldest) ?? oldest) ?? -1) >= 0
}
