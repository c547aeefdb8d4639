import { byId, compact, element } from './dom.js'
import type { Source } from './view.js'

function badgeOf({ live, estimatedRows }: Source): string {
  if (live) return 'live'
  return estimatedRows === null ? '' : compact(estimatedRows)
}

/** Lists the sources that match the search, as links, and for a narrow screen as a menu. */
export function showSources(sources: readonly Source[], current: Source | undefined): void {
  const wanted = byId<HTMLInputElement>('search').value.trim().toLowerCase()
  const groups = (['Tables', 'Reports'] as const)
    .map((label) => ({
      label,
      members: sources.filter(
        ({ group, name }) => group === label && name.toLowerCase().includes(wanted),
      ),
    }))
    .filter(({ members }) => members.length > 0)
  const link = (source: Source): HTMLElement =>
    element(
      'a',
      { href: `#/${source.path}`, ariaCurrent: source === current ? 'page' : null },
      element('span', {}, source.name),
      element('small', { className: source.live ? 'tracked' : '' }, badgeOf(source)),
    )

  const list = byId('sources')
  const focused = list.contains(document.activeElement)
  list.replaceChildren(
    ...groups.flatMap(({ label, members }) => [element('h2', {}, label), ...members.map(link)]),
  )
  if (wanted && groups.length === 0) list.append(element('p', {}, 'Nothing has that name.'))
  if (focused) list.querySelector<HTMLElement>('[aria-current]')?.focus()
  byId('picker').replaceChildren(
    element('option', { value: '' }, 'Choose…'),
    ...groups.map(({ label, members }) =>
      element(
        'optgroup',
        { label },
        ...members.map((source) =>
          element('option', { value: source.path, selected: source === current }, source.name),
        ),
      ),
    ),
  )
}
