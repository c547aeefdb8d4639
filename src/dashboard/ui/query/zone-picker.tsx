import type { VNode } from 'preact'
import { useMemo } from 'preact/hooks'
import { type View, withParameters } from '../../view.js'
import type { Go } from '../use-address.js'

const BROWSER_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC'
const STORED_NAME = 'rowstream zone'

/** The zone in which this tab opens a table or report. */
export const chosenZone = {
  get: (): string => sessionStorage.getItem(STORED_NAME) ?? BROWSER_ZONE,
  set: (zone: string): void => sessionStorage.setItem(STORED_NAME, zone),
}

export function ZonePicker({ view, go }: { view: View; go: Go }): VNode {
  const zone = view.query.get('_tz') ?? 'UTC'
  const options = useMemo(() => {
    const zones = new Set([BROWSER_ZONE, 'UTC', ...Intl.supportedValuesOf('timeZone'), zone])
    return [...zones].map((name) => (
      <option key={name} value={name}>
        {name.replaceAll('_', ' ')}
      </option>
    ))
  }, [zone])
  return (
    <select
      class="zone"
      aria-label="Time zone"
      title="Time zone"
      value={zone}
      onChange={({ currentTarget }) => go(withParameters(view, { _tz: currentTarget.value }))}
    >
      {options}
    </select>
  )
}
