import { parseArgs } from 'node:util'
import type { Flags } from '../server/config/config.js'

export interface Option {
  flag: string
  short?: string
  /** What to call its value in the help. Without one it is a switch. */
  value?: string
  multiple?: boolean
  help: string
}

export interface Command {
  /** The names of its arguments. */
  arguments: readonly string[]
  options: readonly Option[]
  run(positionals: string[], flags: Flags): Promise<void>
}

const HELP_COLUMN = 30
const MIN_GAP = 2

/** A mistake in the command line itself. */
export class UsageError extends Error {}

export function parseCommandLine(
  command: Command,
  args: string[],
): { positionals: string[]; flags: Flags } {
  const options = Object.fromEntries(
    command.options.map(({ flag, short, value, multiple = false }) => [
      flag,
      {
        type: value ? ('string' as const) : ('boolean' as const),
        multiple,
        ...(short && { short }),
      },
    ]),
  )
  let parsed
  try {
    parsed = parseArgs({ args, options, allowPositionals: true, allowNegative: true, tokens: true })
  } catch (error) {
    throw new UsageError(`${(error as Error).message.split(/\.\s/)[0]}.`)
  }
  const { positionals, values, tokens } = parsed
  const given = tokens.filter((token) => token.kind === 'option')
  // A script may rely on the last one, to override its own defaults.
  for (const { flag } of command.options.filter(({ multiple }) => !multiple)) {
    const distinct = new Set(given.filter(({ name }) => name === flag).map(({ value }) => value))
    if (distinct.size > 1) warn(`--${flag} takes one value, so only the last one is used.`)
  }
  if (positionals.length < command.arguments.length) {
    throw new UsageError(`${command.arguments[positionals.length]} is missing.`)
  }
  // It is not quoted: it may be a URL with a password.
  if (positionals.length > command.arguments.length) {
    throw new UsageError(
      'There is an argument too many: ' +
        `the command takes ${command.arguments.join(' and ') || 'only options'}.`,
    )
  }
  return { positionals, flags: values }
}

export function warn(message: string): void {
  console.error(`rowstream: warning: ${message}`)
}

export function helpFor(name: string, command: Command): string {
  const usage = ['rowstream', name, ...command.arguments].join(' ')
  return [`Usage: ${usage} [options]`, '', ...command.options.map(helpLine)].join('\n')
}

function helpLine({ flag, short, value = '', multiple, help }: Option): string {
  const shortFlag = short ? `-${short}, ` : ''
  const usage = `  ${shortFlag}--${flag} ${value}`.trimEnd()
  const fits = usage.length + MIN_GAP <= HELP_COLUMN
  const start = fits ? usage.padEnd(HELP_COLUMN) : `${usage}\n${' '.repeat(HELP_COLUMN)}`
  return `${start}${help}${multiple ? '; may be repeated' : ''}`
}

/** A signal that aborts at SIGINT or SIGTERM. */
export function interruption(): AbortSignal {
  const controller = new AbortController()
  for (const name of ['SIGINT', 'SIGTERM']) {
    process.on(name, () => controller.abort(new Error(`Stopped by ${name}.`)))
  }
  return controller.signal
}
