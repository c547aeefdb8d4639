import type { VNode } from 'preact'
import { type Field, fieldLabel, sameField } from '../../model/field.js'
import { type Question, withItems } from '../../model/question.js'
import { type Item, parseSelect } from '../../model/select.js'
import { FieldList } from '../controls/field-list.js'
import { Menu } from '../controls/menu.js'
import type { Go } from '../use-address.js'

export function ColumnChooser({ question, go }: { question: Question; go: Go }): VNode {
  const { source, items = [] } = question
  const everything = parseSelect('*', source) ?? []
  const show = (chosen: readonly Item[]): void => go(withItems(question, chosen))
  const placeOf = (field?: Field): number =>
    source.fields.findIndex((known) => sameField(known, field))
  const add = ({ column, via }: Field): void => {
    const field = { column, via }
    const next = items.findIndex((item) => placeOf(item.field) > placeOf(field))
    show(items.toSpliced(next < 0 ? items.length : next, 0, { field }))
  }
  const fewest = (source.key ?? source.columns.slice(0, 1).map(({ name }) => name)).map(
    (column): Item => ({ field: { column } }),
  )

  return (
    <Menu label="Columns" class="opens" width={340}>
      {() => (
        <>
          <FieldList fields={source.fields}>
            {(field) => {
              const others = items.filter((item) => !sameField(item.field, field))
              const isShown = others.length < items.length
              return (
                <label class="item">
                  <input
                    type="checkbox"
                    aria-label={fieldLabel(field)}
                    checked={isShown}
                    disabled={isShown && others.length === 0}
                    onChange={() => (isShown ? show(others) : add(field))}
                  />
                  <span>{field.column}</span>
                  <small>{field.type.type}</small>
                </label>
              )
            }}
          </FieldList>
          <div class="actions">
            <button type="button" onClick={() => show(fewest)}>
              {source.key ? 'Only the key' : 'Only the first'}
            </button>
            <button type="button" onClick={() => show(everything)}>
              Reset
            </button>
          </div>
        </>
      )}
    </Menu>
  )
}
