// The browser itself requests a download, so that it saves to disk. It does so in a hidden frame: a
// file leaves the frame empty, and a refusal becomes its document, where the page can read it.

import { connectionLost, errorOfResponse } from '../../client/errors.js'
import { credential } from '../credential.js'
import { BASE } from './api.js'

const COOKIE_SECONDS = 10

/** A file that breaks off later is marked as failed by the browser. */
export function download(url: URL, onRefusal: (error: Error) => void): void {
  leaveCookie()
  const frame = Object.assign(document.createElement('iframe'), { hidden: true, src: url.href })
  frame.addEventListener('load', () => {
    const answer = frame.contentDocument
    if (answer?.URL === 'about:blank') return
    onRefusal(answer ? errorIn(answer) : connectionLost(new Error('no file came')))
    frame.remove()
  })
  document.body.append(frame)
}

/** A browser shows JSON in a `pre`. Anything else is a proxy's own page. */
function errorIn(answer: Document): Error {
  const body = answer.querySelector('pre')?.textContent ?? ''
  const status = /"statusCode":(\d+)/.exec(body)?.[1]
  if (status) return errorOfResponse(Number(status), body)
  return new Error(answer.title || 'The server sent no file.')
}

/** The credential goes along in a short-lived cookie. */
function leaveCookie(): void {
  if (!credential.get()) return
  const parts = [
    `rowstream_download=${btoa(credential.get())}`,
    `max-age=${COOKIE_SECONDS}`,
    `path=${BASE.pathname}`,
    'samesite=strict',
  ]
  if (location.protocol === 'https:') parts.push('secure')
  document.cookie = parts.join('; ')
}
