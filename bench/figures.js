const DIGITS = { '×': 2, ' ms': 1, ' MB': 0, '': 0 }
const spelled = (value, unit) =>
  value.toLocaleString('en', {
    minimumFractionDigits: DIGITS[unit],
    maximumFractionDigits: DIGITS[unit],
  }) + unit

/** A row of the results. `goal` is `{ least }` or `{ most }`, if there is one. */
export function figure(label, value, unit, { least, most } = {}) {
  const met = value >= (least ?? -Infinity) && value <= (most ?? Infinity)
  const goal =
    least === undefined
      ? most === undefined
        ? ''
        : `≤ ${most.toLocaleString('en')}${unit}`
      : `≥ ${least.toLocaleString('en')}${unit}`
  return `| ${label} | ${spelled(value, unit)} | ${goal}${met ? '' : ' (missed)'} |`
}

export const table = (rows) =>
  ['| Measure | Result | Goal |', '| --- | ---: | --- |', ...rows].join('\n')
