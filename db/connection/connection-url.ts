/** Modes that `pg` treats as `verify-full` today, and has announced that it will weaken. */
const VERIFYING_MODES = ['prefer', 'require', 'verify-ca']
const UNVERIFIED_MODES = ['disable', 'no-verify']

/**
 * The parameters of a PostgreSQL URL. The rest is left alone, since it need not be what `URL` can
 * parse.
 */
export function parametersOf(url: string): URLSearchParams {
  const start = url.indexOf('?')
  return new URLSearchParams(start === -1 ? '' : url.slice(start))
}

/**
 * A PostgreSQL URL with its TLS parameters spelled as `pg` needs them. A certificate stays verified
 * unless the URL plainly says otherwise.
 */
export function driverUrl(url: string): string {
  const parameters = parametersOf(url)
  const mode = parameters.getAll('sslmode').at(-1) ?? ''
  // To libpq this names the system's authorities, and implies `verify-full`. `pg` would look for a
  // file of that name.
  if (parameters.get('sslrootcert') === 'system') {
    return withParameters(url, {
      sslrootcert: undefined,
      sslmode: UNVERIFIED_MODES.includes(mode) ? mode : 'verify-full',
    })
  }
  const followsLibpq = parameters.get('uselibpqcompat') === 'true'
  if (VERIFYING_MODES.includes(mode) && !followsLibpq) {
    return withParameters(url, { sslmode: 'verify-full' })
  }
  return url
}

/**
 * Sets or removes parameters of a URL that has some. The others keep their spelling, which `pg`
 * decodes in its own way.
 */
function withParameters(url: string, changes: Record<string, string | undefined>): string {
  const start = url.indexOf('?') + 1
  const kept = url
    .slice(start)
    .split('&')
    .filter((pair) => !Object.hasOwn(changes, pair.split('=')[0]))
  const added = Object.entries(changes)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}=${value}`)
  return url.slice(0, start) + [...kept, ...added].join('&')
}
