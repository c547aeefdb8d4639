import { useContext, useEffect, useMemo, useState } from 'preact/hooks'
import { OnError } from './on-error.js'

export interface Answer<T> {
  value?: T
  error?: Error
}

/** What `ask` gives, once it has. It asks again, and forgets the last answer, when `key` changes. */
export function useAnswer<T>(ask: (signal: AbortSignal) => Promise<T>, key: unknown): Answer<T> {
  const answer = useMemo((): Answer<T> => ({}), [key])
  const [, redraw] = useState({})
  useEffect(() => {
    const controller = new AbortController()
    const settle = (outcome: Answer<T>): void => {
      if (controller.signal.aborted) return
      Object.assign(answer, outcome)
      redraw({})
    }
    ask(controller.signal).then(
      (value) => settle({ value }),
      (error: unknown) => settle({ error: error as Error }),
    )
    return () => controller.abort()
  }, [answer])
  const onError = useContext(OnError)
  useEffect(() => answer.error && onError(answer.error), [answer.error])
  return answer
}
