import type { ComponentChildren, VNode } from 'preact'

interface Props {
  name: string
  unfinished?: boolean
  onRemove?(): void
  children: ComponentChildren
}

/** One part of a question: some controls in a row, and a button that removes the part. */
export function Chip({ name, unfinished, onRemove, children }: Props): VNode {
  const remove = (button: HTMLElement): void => {
    // The focus would otherwise fall back to the start of the page.
    button.closest('.bar')?.querySelector<HTMLElement>('.add')?.focus()
    onRemove?.()
  }
  return (
    <div role="group" aria-label={name} class={unfinished ? 'chip unfinished' : 'chip'}>
      {children}
      {onRemove && (
        <button
          type="button"
          aria-label={`Remove ${name}`}
          onClick={({ currentTarget }) => remove(currentTarget)}
        >
          ×
        </button>
      )}
    </div>
  )
}
