import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { compact } from '../model/cell-text.js'
import type { Source } from '../model/source.js'
import { hashOf, plainView } from '../view.js'

interface Props {
  sources: readonly Source[]
  current: Source | undefined
  zone: string
  onKey(): void
}

/** The sources that match the search, as links, and for a narrow screen as a menu. */
export function Sidebar({ sources, current, zone, onKey }: Props): VNode {
  const [search, setSearch] = useState('')
  const wanted = search.trim().toLowerCase()
  const hasSchemas = new Set(sources.flatMap(({ schema }) => schema ?? [])).size > 1
  const found = sources.filter(({ schema, name }) =>
    (hasSchemas && schema ? `${schema}.${name}` : name).toLowerCase().includes(wanted),
  )
  const labelOf = ({ schema, group }: Source): string =>
    hasSchemas && schema ? `${group} in ${schema}` : group
  const groups = [...new Set(found.map(labelOf))].map((label) => ({
    label,
    members: found.filter((source) => labelOf(source) === label),
  }))
  const hashFor = (path: string): string => hashOf(plainView(path, zone))

  return (
    <aside>
      <a class="brand" href="#">
        <img src="assets/icon.svg" alt="" width="26" height="26" />
        Rowstream
      </a>
      <input
        id="search"
        type="search"
        placeholder="Find a table or report"
        aria-label="Find a table or report"
        onInput={({ currentTarget }) => setSearch(currentTarget.value)}
      />
      <nav aria-label="Tables and reports">
        {groups.map(({ label, members }) => [
          <h2 key={label}>{label}</h2>,
          ...members.map((source) => (
            <a
              key={source.path}
              href={hashFor(source.path)}
              title={source.name}
              aria-current={source === current ? 'page' : undefined}
            >
              <span>{source.name}</span>
              <small class={source.live ? 'tracked' : ''}>{badgeOf(source)}</small>
            </a>
          )),
        ])}
        {wanted && groups.length === 0 && <p>Nothing has that name.</p>}
      </nav>
      <select
        id="picker"
        aria-label="Table or report"
        value={current?.path ?? ''}
        onChange={({ currentTarget }) => location.assign(hashFor(currentTarget.value))}
      >
        <option value="">Choose…</option>
        {groups.map(({ label, members }) => (
          <optgroup label={label}>
            {members.map(({ path, name }) => (
              <option value={path}>{name}</option>
            ))}
          </optgroup>
        ))}
      </select>
      <div class="links">
        <button type="button" onClick={onKey}>
          Key or token
        </button>
        <a class="button" href="docs">
          API
        </a>
      </div>
    </aside>
  )
}

function badgeOf({ live, estimatedRows }: Source): string {
  if (live) return 'live'
  return estimatedRows === null ? '' : compact(estimatedRows)
}
