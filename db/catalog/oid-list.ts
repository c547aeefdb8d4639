import type { RunOptions } from '../connection/executor.js'

/** A value for a parameter of the type `oid[]`. */
export function oidList(oids: Iterable<number>): string {
  return `{${[...new Set(oids)].join()}}`
}

/** For a look-up by oids, which must use the catalog's indexes however stale its statistics are. */
export function byIndex(signal?: AbortSignal): RunOptions {
  return { signal, disable: ['jit', 'enable_seqscan', 'enable_hashjoin', 'enable_mergejoin'] }
}
