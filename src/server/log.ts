let waiting = ''

function flush(): void {
  if (waiting !== '') process.stderr.write(waiting)
  waiting = ''
}

process.on('exit', flush)

/**
 * Standard error, written once in a turn of the event loop: a write for each line slows small
 * requests.
 */
export const standardError = {
  write(line: string): void {
    if (waiting === '') setImmediate(flush)
    waiting += line
  },
}
