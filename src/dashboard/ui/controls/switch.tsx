import type { VNode } from 'preact'

interface Props {
  label: string
  about: string
  checked: boolean
  onChange(checked: boolean): void
}

export function Switch({ label, about, checked, onChange }: Props): VNode {
  return (
    <label class="switch" title={about}>
      <input
        type="checkbox"
        role="switch"
        checked={checked}
        onChange={({ currentTarget }) => onChange(currentTarget.checked)}
      />
      {label}
    </label>
  )
}
