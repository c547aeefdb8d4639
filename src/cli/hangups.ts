import { closeSync } from 'node:fs'
import { isatty } from 'node:tty'

const STANDARD_STREAMS = [0, 1, 2]

/**
 * Calls `reload` at each SIGHUP, one call at a time. A terminal sends that signal too as it closes,
 * and then it still stops the program.
 */
export function onHangup(reload: () => Promise<void>): void {
  const terminals = STANDARD_STREAMS.filter((stream) => isatty(stream))
  let reloading = Promise.resolve()
  let isStopping = false
  process.on('SIGHUP', () => {
    if (isStopping) return
    if (terminals.every((stream) => isatty(stream))) {
      reloading = reloading.then(reload)
      return
    }
    isStopping = true
    // As it exits, Node restores each open terminal's settings, and aborts if one is gone.
    process.once('exit', () => terminals.forEach((stream) => closeSync(stream)))
    process.kill(process.pid, 'SIGTERM')
  })
}
