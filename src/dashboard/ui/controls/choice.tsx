import type { VNode } from 'preact'

interface Props<T> {
  name: string
  value: T
  options: readonly (readonly [value: T, label: string])[]
  required?: boolean
  onChange(value: T): void
}

export function Choice<T extends string>({
  name,
  value,
  options,
  required,
  onChange,
}: Props<T>): VNode {
  return (
    <select
      aria-label={name}
      required={required}
      value={value}
      onChange={({ currentTarget }) => onChange(currentTarget.value as T)}
    >
      {options.map(([option, label]) => (
        <option key={option} value={option}>
          {label}
        </option>
      ))}
    </select>
  )
}
