import { useEffect, useRef, useState } from 'preact/hooks'
import { hashOf, type View } from '../view.js'

export interface Move {
  /** The input that is being typed in. Its keystrokes together are one step of the history. */
  typedIn?: EventTarget | null
  /** Whether the view only corrects the present one, so that going back skips that. */
  replace?: boolean
}

export type Go = (view: View, move?: Move) => void

export interface Address {
  hash: string
  isTyping: boolean
  go: Go
}

/** Tells the present step of the history from the others, those with the same URL too. */
export const historyStep = (): unknown => history.state

/** The URL's fragment, which is the page's one state. */
export function useAddress(): Address {
  const [state, setState] = useState({ hash: location.hash, isTyping: false })
  const lastInput = useRef<Move['typedIn']>(undefined)
  useEffect(() => {
    const follow = (): void => {
      lastInput.current = undefined
      history.replaceState(historyStep() ?? Math.random(), '')
      setState({ hash: location.hash, isTyping: false })
    }
    addEventListener('hashchange', follow)
    follow()
    return () => removeEventListener('hashchange', follow)
  }, [])

  const go: Go = (view, { typedIn, replace } = {}) => {
    const hash = hashOf(view)
    const goesOnTyping = Boolean(typedIn) && typedIn === lastInput.current
    lastInput.current = typedIn
    if (replace || goesOnTyping) history.replaceState(historyStep(), '', hash)
    else if (hash !== location.hash) history.pushState(Math.random(), '', hash)
    setState({ hash, isTyping: Boolean(typedIn) })
  }
  return { ...state, go }
}
