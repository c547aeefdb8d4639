import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { answerFile } from './answer-file.js'
import { countRows } from './count-rows.js'
import { countProcessor, ENDED_CHILDREN } from './gauges.js'

const REPORT = '%{stderr}%{time_total} %header{content-encoding}'

/**
 * Pulls a URL into an `AnswerFile` with curl, which does not decompress it. The seconds are curl's
 * own, from before it connects to the last byte. A `form` is sent as the body of a POST.
 */
export async function pull(url, file, { coding = 'identity', headers = {}, form } = {}) {
  const all = coding === 'identity' ? headers : { ...headers, 'accept-encoding': coding }
  const flags = Object.entries(all).flatMap(([name, value]) => ['-H', `${name}: ${value}`])
  if (form) flags.push('--data-binary', '@-')
  const curl = spawn('curl', ['-sS', '--fail', '-w', REPORT, ...flags, url], {
    stdio: [form ? 'pipe' : 'ignore', file.rewind(), 'pipe'],
  })
  curl.stdin?.end(form)
  const [report, [code]] = await Promise.all([text(curl.stderr), once(curl, 'close')])
  if (code !== 0) throw new Error(`${url} failed: ${report}`)
  const [seconds, received] = report.split(' ')
  if ((received || 'identity') !== coding) throw new Error(`${url} did not come with ${coding}.`)
  return { seconds: Number(seconds), bytes: file.length }
}

/** Throws unless what was pulled has this many rows. */
export async function checkRows(url, file, { rows, format = 'ndjson', coding }) {
  const found = await countRows(file, format, coding)
  if (found !== rows) throw new Error(`${url} gave ${found} of ${rows} rows.`)
}

/**
 * Pulls a URL and then checks its rows. The result has `seconds` and `bytes`, and the processor
 * seconds of `gauges` and of curl, which is the `client`.
 */
export async function download(url, { gauges, ...options }) {
  const file = answerFile()
  const processorUsed = countProcessor({ ...gauges, client: ENDED_CHILDREN })
  const result = { ...(await pull(url, file, options)), ...processorUsed() }
  await checkRows(url, file, options)
  return result
}

/** A trial for `paired()`. */
export const downloading = (url, options) => () => download(url, options)
