export function split(cents, people) {
  const share = Math.ceil(cents / people)
  return Array.from({ length: people }, (_, index) => share + (index <= cents % people ? 1 : 0))
}
