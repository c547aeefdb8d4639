import uPlot from 'uplot'
import { byId, compact, grouped, showText } from './dom.js'
import type { Series } from './series.js'

const HEIGHT = 168

/** A line of a column's mean, in a band from its minimum to its maximum. */
export class Chart {
  readonly #root = byId('chart')
  #plot: { chart: uPlot; byTime: boolean } | undefined

  constructor() {
    new ResizeObserver(() =>
      this.#plot?.chart.setSize({ width: this.#root.clientWidth, height: HEIGHT }),
    ).observe(this.#root)
  }

  show(series: Series, column: string): void {
    const { byTime, data } = series.points(column)
    const summary =
      series.rowsPerBucket > 1
        ? `; mean and range of every ${grouped(series.rowsPerBucket)} rows`
        : ''
    showText('chart-note', `by ${byTime ? `${series.timeColumn}, in UTC` : 'row number'}${summary}`)
    if (this.#plot?.byTime === byTime) return this.#plot.chart.setData(data)
    this.#plot?.chart.destroy()
    this.#plot = { byTime, chart: new uPlot(this.#options(byTime), data, this.#root) }
  }

  #options(byTime: boolean): uPlot.Options {
    const colour = (name: string) => (): string =>
      getComputedStyle(this.#root).getPropertyValue(name)
    const axis: uPlot.Axis = {
      stroke: colour('--muted'),
      font: '11px system-ui',
      grid: { stroke: colour('--line'), width: 1 },
      ticks: { show: false },
    }
    const values = (_: uPlot, ticks: number[]): string[] =>
      new Set(ticks.map(compact)).size === ticks.length ? ticks.map(compact) : ticks.map(String)
    const edge: uPlot.Series = { stroke: 'transparent', points: { show: false } }
    return {
      width: this.#root.clientWidth,
      height: HEIGHT,
      padding: [8, 20, 0, 0],
      legend: { show: false },
      cursor: { show: false },
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), 'Etc/UTC'),
      scales: { x: { time: byTime } },
      axes: [
        { ...axis, size: 38, space: 80, ...(!byTime && { values }) },
        { ...axis, size: 56, values },
      ],
      series: [{}, edge, edge, { stroke: colour('--accent'), width: 1.5 }],
      bands: [{ series: [1, 2], fill: colour('--band') }],
    }
  }
}
