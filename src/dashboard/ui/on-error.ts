import { createContext } from 'preact'

/** Gets each request's failure, beside the part that shows it. It may ask for a key. */
export const OnError = createContext<(error: Error) => void>(() => {})
