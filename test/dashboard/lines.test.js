import t from 'tap'
import { linesOf } from '../../dist/src/dashboard/model/chart-plan.js'

const plan = {
  time: { name: 'at', kind: 'timestamp' },
  value: { name: 'count', kind: 'number' },
  groups: [
    { name: 'a', kind: 'text' },
    { name: 'b', kind: 'text' },
  ],
}

t.test('groups that read alike have a line each', async (t) => {
  const rows = [
    { at: '2024-01-01', a: 'null', b: 'x', count: 4 },
    { at: '2024-01-01', a: null, b: 'x', count: 3 },
    { at: '2024-01-01', a: 'x · y', b: 'z', count: 2 },
    { at: '2024-02-01', a: 'x', b: 'y · z', count: 1 },
  ]
  const { lines, omitted, unplaced } = linesOf(rows, plan, 8)
  t.strictSame(
    lines.map(({ values }) => values),
    [
      [4, null],
      [3, null],
      [2, null],
      [null, 1],
    ],
  )
  t.strictSame([omitted, unplaced], [0, 0])
})

t.test('rows that get no point are counted', async (t) => {
  const times = ['2024-01-01T00:00:00.0001', '2024-01-01T00:00:00.0002', 'infinity', null]
  const rows = times.map((at, nth) => ({ at, a: 'x', b: 'y', count: nth + 1 }))
  const { lines, unplaced } = linesOf(rows, plan, 8)
  t.strictSame(lines[0].values, [1])
  t.equal(unplaced, 3)
})

t.test('no line runs through buckets that are missing', async (t) => {
  const time = { name: 'at', kind: 'date', item: { unit: 'month' } }
  const rows = ['01', '02', '03', '05'].map((month) => ({ at: `2023-${month}-01`, count: 1 }))
  const { lines } = linesOf(rows, { ...plan, time, groups: [] }, 8)
  t.strictSame(lines[0].values, [1, 1, 1, null, 1])
})
