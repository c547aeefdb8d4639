#!/usr/bin/env node
import { VERSION } from '../server/version.js'
import { type Command, helpFor, parseCommandLine, UsageError } from './command.js'

const COMMANDS = new Map<string, () => Promise<{ command: Command }>>([
  ['serve', () => import('./serve.js')],
  ['export', () => import('./export/command.js')],
  ['import', () => import('./import.js')],
  ['track', () => import('./track.js')],
])

const OVERVIEW = `Rowstream streams PostgreSQL results over HTTP.

  rowstream serve [--db URL]       serve a database, or without one the demo
  rowstream export URL -o FILE     download rows to the end, through failures
  rowstream import URL FILE        upload a file into a table
  rowstream track TABLE [--apply]  prepare a table for /live

Add --help to a command for its options.`

async function main([name = '--help', ...args]: string[]): Promise<void> {
  if (['--help', '-h', 'help'].includes(name)) return console.log(OVERVIEW)
  if (['--version', '-v'].includes(name)) return console.log(VERSION)
  const load = COMMANDS.get(name)
  if (!load) {
    const names = [...COMMANDS.keys()].join(', ')
    throw new UsageError(`There is no command ${JSON.stringify(name)}. The commands are: ${names}.`)
  }
  const { command } = await load()
  if (args.includes('--help') || args.includes('-h')) return console.log(helpFor(name, command))
  const { positionals, flags } = parseCommandLine(command, args)
  await command.run(positionals, flags)
}

main(process.argv.slice(2)).catch((error: Error & { hint?: string }) => {
  const usage = error instanceof UsageError
  console.error(
    ['rowstream:', error.message, usage ? 'See --help.' : error.hint].filter(Boolean).join(' '),
  )
  process.exitCode = usage ? 2 : 1
})
