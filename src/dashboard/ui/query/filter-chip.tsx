import type { VNode } from 'preact'
import { useLayoutEffect, useRef } from 'preact/hooks'
import { withComment } from '../../model/columns.js'
import { withListItem } from '../../model/conditions.js'
import { isDay } from '../../model/days.js'
import { fieldLabel } from '../../model/field.js'
import {
  type Filter,
  isUnfinished,
  withTyped,
  withWord,
  type Word,
  wordLabel,
  WORDS,
  wordsFor,
} from '../../model/filter.js'
import { type Kind, kindOf } from '../../model/kind.js'
import { type Source, typeOf } from '../../model/source.js'
import { Chip } from '../controls/chip.js'
import { Choice } from '../controls/choice.js'
import { ValueChoice } from '../controls/value-choice.js'
import type { Move } from '../use-address.js'

interface Props {
  source: Source
  filter: Filter
  onChange(filter: Filter, move?: Move): void
  onRemove(): void
}

const LOCAL_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d$/
const PLACEHOLDERS: Partial<Record<Word, string>> = { oneof: 'a, b, c', written: 'like.Oak*' }

export function FilterChip({ source, filter, onChange, onRemove }: Props): VNode {
  const { field, word, value } = filter
  const column = typeOf(source, field)
  const kind = kindOf(column)
  const { operand } = WORDS[word]
  const words = [...new Set([...wordsFor(kind), word])]
  const label = fieldLabel(field)
  const labels = column?.enum
  const picksOne = labels !== undefined && (operand === 'value' || word === 'has')
  const input = useRef<HTMLInputElement>(null)
  useLayoutEffect(() => {
    if (isUnfinished(filter)) input.current?.focus()
  }, [])

  return (
    <Chip name={`filter on ${label}`} unfinished={isUnfinished(filter)} onRemove={onRemove}>
      <b title={withComment(label, column ?? {})}>{label}</b>
      <Choice
        name="Condition"
        value={word}
        options={words.map((each) => [each, wordLabel(each, kind)] as const)}
        onChange={(chosen) => onChange(withWord(filter, chosen))}
      />
      {picksOne && (
        <ValueChoice
          name="Value"
          value={value}
          values={labels}
          blank="choose…"
          required
          onChange={(chosen) => onChange({ ...filter, value: chosen })}
        />
      )}
      {!picksOne && operand !== 'none' && (
        <input
          ref={input}
          {...(inputFor(filter, kind) as object)}
          aria-label="Value"
          autocomplete="off"
          required
          value={value}
          onInput={({ currentTarget }) =>
            onChange(withTyped(filter, kind, currentTarget.value), { typedIn: currentTarget })
          }
        />
      )}
      {labels && word === 'oneof' && (
        <ValueChoice
          name="Add a value"
          value=""
          values={labels}
          blank="add…"
          onChange={(chosen) => onChange({ ...filter, value: withListItem(value, chosen) })}
        />
      )}
      {operand === 'days' && <span title="Today is one of them">days</span>}
    </Chip>
  )
}

/** A picker shows nothing for a value that it cannot hold, so such a value gets a text input. */
function inputFor({ word, value }: Filter, kind: Kind): Record<string, string> {
  const { operand } = WORDS[word]
  const isOwnValue = operand === 'value'
  const takesDay = operand === 'day' || (isOwnValue && kind === 'date')
  if (takesDay && (value === '' || isDay(value))) return { type: 'date', max: '9999-12-31' }
  if (isOwnValue && kind === 'timestamp' && (value === '' || LOCAL_TIME.test(value))) {
    return { type: 'datetime-local', max: '9999-12-31T23:59' }
  }
  if (operand === 'days') return { type: 'text', inputMode: 'numeric', class: 'short' }
  // The input for numbers would round a long one.
  if (isOwnValue && (kind === 'number' || kind === 'money')) {
    return { type: 'text', inputMode: 'decimal', placeholder: 'number' }
  }
  return { type: 'text', placeholder: PLACEHOLDERS[word] ?? 'value' }
}
