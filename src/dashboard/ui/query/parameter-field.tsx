import type { VNode } from 'preact'
import { isDay } from '../../model/days.js'
import type { Source } from '../../model/source.js'
import { type View, withParameters } from '../../view.js'
import { ValueChoice } from '../controls/value-choice.js'
import type { Go } from '../use-address.js'

interface Props {
  parameter: Source['parameters'][number]
  view: View
  go: Go
}

export function ParameterField({ parameter, view, go }: Props): VNode {
  const { name, type, required, default: fallback } = parameter
  const value = view.query.get(name) ?? ''
  const values = parameter.enum ?? (type === 'bool' ? ['true', 'false'] : undefined)
  if (values) {
    return (
      <label class="chip">
        <span>{name}</span>
        <ValueChoice
          name={name}
          value={value}
          values={values}
          blank={required ? 'choose…' : `${fallback ?? 'null'} (default)`}
          required={required}
          onChange={(chosen) => go(withParameters(view, { [name]: chosen || null }))}
        />
      </label>
    )
  }

  const asDate = type === 'date' && (value === '' || isDay(value))
  const onInput = ({ currentTarget }: Event): void => {
    const typed = (currentTarget as HTMLInputElement).value
    go(withParameters(view, { [name]: typed || null }), { typedIn: currentTarget })
  }
  const common = { name, value, required, onInput }
  return (
    <label class="chip">
      <span>{name}</span>
      {asDate ? (
        <input type="date" max="9999-12-31" {...common} />
      ) : (
        <input
          type="text"
          inputMode={name === 'limit' ? 'numeric' : undefined}
          autocomplete="off"
          placeholder={fallback ?? type}
          {...common}
        />
      )}
      {asDate && value === '' && fallback && <span>default {fallback}</span>}
    </label>
  )
}
