import { AsyncLocalStorage } from 'node:async_hooks'

/** Is told the SQL of each read that starts within its `run()`. Until one runs, it costs nothing. */
export const readObserver = new AsyncLocalStorage<(sql: string) => void>()
