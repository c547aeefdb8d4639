import { isatty } from 'node:tty'

const STANDARD_STREAMS = [0, 1, 2]

/**
 * Calls `reload` at each SIGHUP, one call at a time. A terminal sends that signal too as it closes,
 * and then it still stops the program.
 */
export function onHangup(reload: () => Promise<void>): void {
  const terminals = STANDARD_STREAMS.filter((stream) => isatty(stream))
  let reloading = Promise.resolve()
  process.on('SIGHUP', () => {
    if (terminals.every((stream) => isatty(stream))) reloading = reloading.then(reload)
    else process.kill(process.pid, 'SIGTERM')
  })
}
