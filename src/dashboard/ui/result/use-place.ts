import type { RefObject } from 'preact'
import { useLayoutEffect, useRef } from 'preact/hooks'
import type { Run } from '../../data/run.js'
import { historyStep } from '../use-address.js'

interface Place {
  top: number
  left: number
}

/** By step of the history and request, how far the grid was scrolled. */
const places = new Map<string, Place>()

/** Starts a run at the top, or where it was left if the reader has come back to it. */
export function usePlace(grid: RefObject<HTMLElement | null>, run: Run, rowHeight: number): void {
  const wanted = useRef<Place | undefined>(undefined)
  const idOf = (): string => `${historyStep()} ${run.request.href}`
  const remember = (): void => {
    const { scrollTop: top, scrollLeft: left } = grid.current as HTMLElement
    if (!wanted.current) places.set(idOf(), { top, left })
  }

  useLayoutEffect(() => {
    const element = grid.current as HTMLElement
    wanted.current = places.get(idOf())
    element.scrollTo({ top: 0 })
    element.addEventListener('scroll', remember)
    return () => element.removeEventListener('scroll', remember)
  }, [run])

  useLayoutEffect(() => {
    const element = grid.current as HTMLElement
    if (!wanted.current) return remember()
    const needed = Math.ceil((wanted.current.top + element.clientHeight) / rowHeight)
    const missing = needed - run.store.rows.length
    if (missing > 0 && run.readsOn) return run.more(missing)
    if (missing > 0 && (run.state === 'loading' || run.state === 'streaming')) return
    element.scrollTo(wanted.current)
    wanted.current = undefined
  })
}
