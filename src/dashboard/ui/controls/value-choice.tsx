import type { VNode } from 'preact'

interface Props {
  name: string
  value: string
  values: readonly string[]
  /** What stands for no value. */
  blank: string
  required?: boolean
  onChange(value: string): void
}

/** One of a few fixed values, or none. A value from the URL is shown even if it is not among them. */
export function ValueChoice({ name, value, values, blank, required, onChange }: Props): VNode {
  return (
    <select
      aria-label={name}
      required={required}
      value={value}
      onChange={({ currentTarget }) => onChange(currentTarget.value)}
    >
      {[...new Set(['', ...values, value])].map((each) => (
        <option key={each} value={each}>
          {each || blank}
        </option>
      ))}
    </select>
  )
}
