/** A name as SQL, whatever its characters. */
export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}
