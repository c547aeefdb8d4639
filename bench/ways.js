import { spelled, table } from './figures.js'

const PARTS = { postgres: 'PostgreSQL', server: 'Server', relay: 'Relay', client: 'Client' }

/** A table of each way's seconds and processor seconds, fastest first. `labels` are by trial. */
export function tableOfWays(title, { median, values }, labels) {
  const names = Object.keys(labels).sort((a, b) => median(a) - median(b))
  const has = (name, field) => values(name, field)[0] !== undefined
  const parts = Object.keys(PARTS).filter((part) => names.some((name) => has(name, part)))
  const cell = (name, field) => (has(name, field) ? spelled(median(name, field), 2) : '')
  return table(
    [title, 'Seconds', 'Processor seconds', ...parts.map((part) => PARTS[part])],
    names.map((name) => [
      labels[name],
      ...['seconds', 'processor', ...parts].map((field) => cell(name, field)),
    ]),
  )
}
