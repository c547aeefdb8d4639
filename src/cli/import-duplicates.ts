import type { Flags } from '../server/config/config.js'
import { type Option, UsageError } from './command.js'

const RESOLUTIONS = ['merge-duplicates', 'ignore-duplicates']

export const DUPLICATE_OPTIONS: Option[] = [
  { flag: 'merge-duplicates', help: 'update the rows whose keys are there already' },
  { flag: 'ignore-duplicates', help: 'skip the records whose keys are there already' },
  { flag: 'on-conflict', value: 'COLUMNS', help: 'their unique key, if not the primary key' },
]

/** Adds to a request what the flags say about duplicates. */
export function askAboutDuplicates(flags: Flags, url: URL, headers: Headers): void {
  const [resolution, other] = RESOLUTIONS.filter((flag) => flags[flag])
  if (other) throw new UsageError(`--${resolution} cannot go with --${other}.`)
  if (resolution) headers.append('prefer', `resolution=${resolution}`)
  // A list of columns only picks fields here. It does not make the absent ones NULL.
  if (!headers.get('prefer')?.includes('missing=')) headers.append('prefer', 'missing=keep')
  if (!flags['on-conflict']) return
  if (!headers.get('prefer')?.includes('resolution=')) {
    throw new UsageError('--on-conflict needs --merge-duplicates or --ignore-duplicates.')
  }
  url.searchParams.set('on_conflict', flags['on-conflict'] as string)
}
