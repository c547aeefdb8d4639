import type { VNode } from 'preact'
import { useRef, useState } from 'preact/hooks'

/** Text to take elsewhere, and a button that copies it. */
export function Copyable({ name, text }: { name: string; text: string }): VNode {
  const shown = useRef<HTMLPreElement>(null)
  const [last, setLast] = useState({ text: '', outcome: '' })
  const copy = async (): Promise<void> => {
    try {
      await navigator.clipboard.writeText(text)
      setLast({ text, outcome: 'Copied' })
    } catch {
      // The clipboard is closed to pages on plain HTTP.
      getSelection()?.selectAllChildren(shown.current as Node)
      setLast({ text, outcome: 'Press Ctrl+C' })
    }
  }
  return (
    <div class="copyable">
      <pre ref={shown} role="group" aria-label={name} tabIndex={0}>
        {text}
      </pre>
      <button type="button" aria-live="polite" onClick={() => void copy()}>
        {last.text === text ? last.outcome : 'Copy'}
      </button>
    </div>
  )
}
