import type { VNode } from 'preact'
import { Choice } from './choice.js'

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
export function ValueChoice({ values, blank, ...props }: Props): VNode {
  const all = [...new Set(['', ...values, props.value])]
  return <Choice {...props} options={all.map((each) => [each, each || blank] as const)} />
}
