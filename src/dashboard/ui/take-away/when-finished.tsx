import type { ComponentChildren, VNode } from 'preact'

/** Nothing is taken away while a filter is on the page but not in the request. */
export function WhenFinished({ children }: { children: ComponentChildren }): VNode {
  const unfinished = document.querySelector('#query :is(input, select):invalid')?.closest('.chip')
  if (!unfinished) return <>{children}</>
  const name = unfinished.ariaLabel ?? `parameter ${unfinished.firstChild?.textContent}`
  return (
    <p class="notice" role="alert">
      The {name} has no value yet. Fill it in or remove it first.
    </p>
  )
}
