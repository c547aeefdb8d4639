import type { VNode } from 'preact'
import { describeError } from '../../data/api.js'
import { readRows } from '../../data/read-batches.js'
import { cellText, grouped } from '../../model/cell-text.js'
import type { Column } from '../../model/columns.js'
import { type CommonValue, commonValuesView, isNull, withValue } from '../../model/common-values.js'
import type { Field } from '../../model/field.js'
import type { Question } from '../../model/question.js'
import { requestOf } from '../../view.js'
import type { Go } from '../use-address.js'
import { useAnswer } from '../use-answer.js'

interface Props {
  question: Question
  column: Column
  field: Field
  go: Go
}

export function CommonValues({ question: { view }, column, field, go }: Props): VNode {
  const url = requestOf(commonValuesView(view, field, column.kind))
  const { value: values, error } = useAnswer(
    (signal) => readRows<CommonValue>(url, signal),
    url.href,
  )
  return (
    <>
      <h3>Commonest values</h3>
      {error && <p class="error">{describeError(error)}</p>}
      {!error && !values?.length && <p class="hint">{values ? 'There are none.' : 'Counting…'}</p>}
      <div class="list">
        {values?.map((common) => (
          <button
            type="button"
            title={cellText(common.value, column)}
            class={isNull(common) || common.value === '' ? 'item share null' : 'item share'}
            style={{ '--share': `${(100 * common.times) / values[0].times}%` }}
            onClick={() => go(withValue(view, field, column.kind, common))}
          >
            <span>{cellText(common.value, column) || 'empty text'}</span>{' '}
            <small>{grouped(common.times)}</small>
          </button>
        ))}
      </div>
    </>
  )
}
