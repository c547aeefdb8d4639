import type { ComponentChildren, VNode } from 'preact'
import { useState } from 'preact/hooks'
import { withComment } from '../../model/columns.js'
import { type Field, fieldLabel, spellField } from '../../model/field.js'
import type { TypedField } from '../../model/source.js'
import { Choice } from './choice.js'
import { Menu } from './menu.js'

interface ListProps {
  fields: readonly TypedField[]
  children(field: TypedField): ComponentChildren
}

/** Fields to search through, those of each related table under its name. */
export function FieldList({ fields, children }: ListProps): VNode {
  const [search, setSearch] = useState('')
  const wanted = search.trim().toLowerCase()
  const found = fields.filter((field) => fieldLabel(field).toLowerCase().includes(wanted))
  return (
    <>
      <input
        type="search"
        data-first
        placeholder="Find a column"
        aria-label="Find a column"
        onInput={({ currentTarget }) => setSearch(currentTarget.value)}
      />
      <div class="list">
        {found.map((field, index) => (
          <div key={spellField(field)} title={withComment(fieldLabel(field), field.type)}>
            {field.via !== found[index - 1]?.via && <h3>{field.via}</h3>}
            {children(field)}
          </div>
        ))}
        {found.length === 0 && <p class="hint">No column has that name.</p>}
      </div>
    </>
  )
}

interface MenuProps {
  label: string
  fields: readonly TypedField[]
  onPick(field: TypedField): void
}

export function FieldMenu({ label, fields, onPick }: MenuProps): VNode {
  return (
    <Menu label={label} class="add" width={320}>
      {(close) => (
        <FieldList fields={fields}>
          {(field) => (
            <button
              type="button"
              class="item"
              aria-label={fieldLabel(field)}
              onClick={() => {
                close()
                onPick(field)
              }}
            >
              <span>{field.column}</span>
              <small>{field.type.type}</small>
            </button>
          )}
        </FieldList>
      )}
    </Menu>
  )
}

interface ChoiceProps {
  name: string
  value: Field
  fields: readonly Field[]
  onChange(field: Field): void
}

export function FieldChoice({ name, value, fields, onChange }: ChoiceProps): VNode {
  const bySpelling = new Map([...fields, value].map((field) => [spellField(field), field]))
  return (
    <Choice
      name={name}
      value={spellField(value)}
      options={[...bySpelling].map(([spelling, field]) => [spelling, fieldLabel(field)] as const)}
      onChange={(spelling) => onChange(bySpelling.get(spelling) as Field)}
    />
  )
}
