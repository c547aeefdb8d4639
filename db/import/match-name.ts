export const loosely = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '')

/** The one of `known` that `name` stands for, regardless of case, spaces, hyphens and underscores. */
export function matchName(name: string, known: readonly string[]): string | undefined {
  if (known.includes(name)) return name
  const alike = known.filter((other) => loosely(other) === loosely(name))
  return alike.length === 1 ? alike[0] : undefined
}
