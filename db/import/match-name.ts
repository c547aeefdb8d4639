/** Anything longer matches only as it is. Normalizing can make text eighteen times as long. */
const MAX_LOOSE_LENGTH = 1024

export function loosely(name: string): string {
  if (name.length > MAX_LOOSE_LENGTH) return name
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '')
}

/** The one of `known` that `name` stands for, regardless of case, spaces, hyphens and underscores. */
export function matchName(name: string, known: readonly string[]): string | undefined {
  if (known.includes(name)) return name
  const alike = known.filter((other) => loosely(other) === loosely(name))
  return alike.length === 1 ? alike[0] : undefined
}
