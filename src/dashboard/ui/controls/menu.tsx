import type { ComponentChildren, VNode } from 'preact'
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks'

interface Props {
  label: ComponentChildren
  /** For a screen reader, if the label does not say enough. */
  name?: string
  class?: string
  width?: number
  /** Called only while the menu is open. */
  children(close: () => void): ComponentChildren
}

const MARGIN_PX = 8
const MIN_HEIGHT_PX = 280

/** A button that opens a panel. The browser closes it on Escape or a click elsewhere. */
export function Menu({ label, name, class: className, width = 280, children }: Props): VNode {
  const id = useId()
  const button = useRef<HTMLButtonElement>(null)
  const panel = useRef<HTMLDivElement>(null)
  const [isOpen, setOpen] = useState(false)

  const onBeforeToggle = ({ newState }: ToggleEvent): void => {
    const opens = newState === 'open'
    if (opens) place(panel.current as HTMLElement, button.current as HTMLElement, width)
    else if (panel.current?.contains(document.activeElement)) button.current?.focus()
    setOpen(opens)
  }
  useLayoutEffect(() => {
    const focus = (): void => panel.current?.querySelector<HTMLElement>('[data-first]')?.focus()
    // On a phone, the keyboard would cover the list.
    if (isOpen && matchMedia('(pointer: fine)').matches) requestAnimationFrame(focus)
  }, [isOpen])

  return (
    <>
      <button ref={button} type="button" class={className} aria-label={name} popovertarget={id}>
        {label}
      </button>
      <div ref={panel} id={id} class="menu" popover="auto" onBeforeToggle={onBeforeToggle}>
        {isOpen && children(() => panel.current?.hidePopover())}
      </div>
    </>
  )
}

/** Below the button, and within the window. */
function place({ style }: HTMLElement, button: HTMLElement, wanted: number): void {
  const { left, bottom } = button.getBoundingClientRect()
  const room = document.documentElement.clientWidth - 2 * MARGIN_PX
  const width = Math.min(wanted, room)
  const top = Math.max(MARGIN_PX, Math.min(bottom + 4, innerHeight - MIN_HEIGHT_PX))
  style.width = `${width}px`
  style.left = `${Math.max(MARGIN_PX, Math.min(left, MARGIN_PX + room - width))}px`
  style.top = `${top}px`
  style.maxHeight = `${innerHeight - top - MARGIN_PX}px`
}
