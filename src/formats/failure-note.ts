import { type Failure, failureText } from './failure.js'

const MAX_MESSAGE_LENGTH = 500

/** What ends a broken binary file, for a person to find with `tail`. It is under 2,000 bytes. */
export function failureNote(failure: Failure): Buffer {
  const requestId = failure.requestId.slice(0, 200)
  const message = failure.message.slice(0, MAX_MESSAGE_LENGTH)
  return Buffer.from(`\n${message}\n${failureText({ ...failure, requestId })}`)
}
