import { READERS } from '../formats/readers.js'
import { credential } from './credential.js'
import { byId, element } from './dom.js'
import { requestOf, type Source, type View } from './view.js'

const COOKIE_SECONDS = 10
const COPIED_MS = 1500

/** Offers the view as downloads and as a curl command. */
export function showTakeAways(source: Source, view: View): void {
  byId('formats').replaceChildren(
    ...READERS.map(({ name }) => {
      const url = requestOf({ ...view, live: false })
      url.searchParams.set('_format', name)
      url.searchParams.set('_download', source.name)
      return element(
        'a',
        { href: url.href, download: '', onclick: startDownload },
        name.toUpperCase(),
      )
    }),
  )
  byId('curl').textContent = curlCommand(view)
  byId('copy').onclick = copyCurl
}

function curlCommand(view: View): string {
  const words = ['curl']
  if (view.live) words.push('-N')
  if (credential.get()) words.push('-H "Authorization: Bearer $TOKEN"')
  const url = requestOf(view).href.replaceAll("'", '%27')
  words.push("-H 'Accept: application/x-ndjson'", `'${url}'`)
  return words.join(' ')
}

/**
 * The browser itself makes the request, so that it saves to disk. The credential goes along in a
 * short-lived cookie.
 */
function startDownload(): void {
  const path = new URL('.', location.href).pathname
  if (credential.get()) {
    const parts = [
      `rowstream_download=${btoa(credential.get())}`,
      `max-age=${COOKIE_SECONDS}`,
      `path=${path}`,
      'samesite=strict',
    ]
    if (location.protocol === 'https:') parts.push('secure')
    document.cookie = parts.join('; ')
  }
  byId<HTMLDetailsElement>('download').open = false
}

async function copyCurl(): Promise<void> {
  const button = byId('copy')
  try {
    await navigator.clipboard.writeText(byId('curl').textContent)
    button.textContent = 'Copied'
  } catch {
    // The clipboard is closed to pages on plain HTTP.
    getSelection()?.selectAllChildren(byId('curl'))
    button.textContent = 'Press Ctrl+C'
  }
  setTimeout(() => {
    button.textContent = 'Copy curl'
  }, COPIED_MS)
}
