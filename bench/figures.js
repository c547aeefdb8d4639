// What a measure yields: figures, and tables of the results behind them. The console shows each
// figure beside its goal, and the published page shows the figure alone.
const DIGITS = { '×': 2, ' ms': 1, ' MB': 0, '%': 0, '': 0 }
const FIGURES_HEAD = [
  ['Measure', 'Result', 'Goal'],
  ['---', '---:', '---'],
]

export const spelled = (value, digits = 0) =>
  value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits })

const rowOf = (cells) => `| ${cells.join(' | ')} |`

function goalText(unit, { least, most }) {
  if (least !== undefined) return `≥ ${least.toLocaleString('en')}${unit}`
  if (most !== undefined) return `≤ ${most.toLocaleString('en')}${unit}`
  return ''
}

/** A result beside its goal, which is `{ least }` or `{ most }` if there is one. */
export function figure(label, value, unit, goal = {}) {
  const met = value >= (goal.least ?? -Infinity) && value <= (goal.most ?? Infinity)
  const verdict = goalText(unit, goal) + (met ? '' : ' (missed)')
  return { row: [label, spelled(value, DIGITS[unit]) + unit, verdict] }
}

export const notMeasured = (label, unit, goal) => ({
  row: [label, 'not measured', goalText(unit, goal)],
})

/** A table of its own, whose rows are a name and then numbers. */
export function table(head, rows) {
  const alignments = head.map((_, n) => (n === 0 ? '---' : '---:'))
  return { block: [head, alignments, ...rows].map(rowOf).join('\n') }
}

/** The lines of one thing that a measure yielded. Figures in a row share a table. */
export function toMarkdown({ row, block }, previous, { withGoals }) {
  if (block) return `\n${block}`
  const lineOf = (cells) => rowOf(withGoals ? cells : cells.slice(0, -1))
  return previous?.row ? lineOf(row) : `\n${[...FIGURES_HEAD, row].map(lineOf).join('\n')}`
}
