import { useEffect, useState } from 'preact/hooks'

/** The time, for a component that is then drawn anew every so often. */
export function useClock(everyMs: number): Date {
  const [, redraw] = useState({})
  useEffect(() => {
    const timer = setInterval(() => redraw({}), everyMs)
    return () => clearInterval(timer)
  }, [everyMs])
  return new Date()
}
