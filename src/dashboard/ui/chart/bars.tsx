import type { VNode } from 'preact'
import { cellText } from '../../model/cell-text.js'
import { type ChartPlan, groupLabel } from '../../model/chart-plan.js'
import type { Row } from '../../model/source.js'

export const MOST_BARS = 100

/** A bar for each group. All start at zero, and a negative one goes to the left. */
export function Bars({ plan, rows }: { plan: ChartPlan; rows: readonly Row[] }): VNode {
  const { value, groups } = plan
  const shown = rows.slice(0, MOST_BARS)
  const amounts = shown
    .map((row) => Number(row[value.name]))
    .map((amount) => (Number.isFinite(amount) ? amount : 0))
  const least = Math.min(0, ...amounts)
  const span = Math.max(0, ...amounts) - least || 1
  const percent = (amount: number): string => `${(100 * amount) / span}%`
  return (
    <ol class="bars" tabIndex={0} aria-label="Bars">
      {shown.map((row, nth) => (
        <li>
          <span class="label" title={groupLabel(row, groups)}>
            {groupLabel(row, groups)}
          </span>
          <span>
            <i
              style={{
                marginLeft: percent(Math.min(0, amounts[nth]) - least),
                width: percent(Math.abs(amounts[nth])),
              }}
            />
          </span>
          <span class="amount">{cellText(row[value.name], value)}</span>
        </li>
      ))}
    </ol>
  )
}
