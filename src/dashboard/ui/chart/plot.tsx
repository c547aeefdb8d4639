import type { VNode } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import uPlot from 'uplot'
import { DAY_SECONDS } from '../../model/buckets.js'
import { compact, grouped } from '../../model/cell-text.js'
import type { Lines } from '../../model/chart-plan.js'
import { useSize } from '../use-size.js'

interface Props {
  x: number[]
  lines: Lines['lines']
  /** The highs and the lows around a single line. */
  band?: [(number | null)[], (number | null)[]]
  /** If given, `x` holds times in seconds. */
  zone?: string
}

export const COLOURS = ['--accent', ...[2, 3, 4, 5, 6, 7, 8].map((nth) => `--line-${nth}`)]
const HEIGHT = 200
const DARK = matchMedia('(prefers-color-scheme: dark)')

/** Lines, with a legend that gives the values under the pointer. */
export function Plot({ x, lines, band, zone }: Props): VNode {
  const root = useRef<HTMLDivElement>(null)
  const chart = useRef<uPlot | undefined>(undefined)
  const { width } = useSize(root)
  const [pointed, setPointed] = useState<number | null>(null)
  const data: uPlot.AlignedData = [x, ...lines.map(({ values }) => values), ...(band ?? [])]
  const areDays = zone === 'UTC' && x.every((seconds) => seconds % DAY_SECONDS === 0)

  useLayoutEffect(() => {
    const element = root.current as HTMLElement
    const options = optionsFor(element, { x, lines, band, zone }, areDays)
    const hooks = { setCursor: [({ cursor }: uPlot) => setPointed(cursor.idx ?? null)] }
    const plot = new uPlot({ ...options, hooks }, data, element)
    const repaint = (): void => plot.redraw(false, true)
    chart.current = plot
    DARK.addEventListener('change', repaint)
    return () => {
      DARK.removeEventListener('change', repaint)
      plot.destroy()
    }
  }, [lines.length, band === undefined, zone, areDays, width])
  useLayoutEffect(() => chart.current?.setData(data), [x])

  const at = pointed !== null && lines.some(({ texts }) => texts[pointed]) ? pointed : undefined
  return (
    <>
      <div ref={root} class="plot" role="img" aria-label="A line chart of the rows below" />
      <p class="legend">
        {at !== undefined && <b>{xText(x[at], zone, areDays)}</b>}
        {lines.map(({ label, texts }, nth) => (
          <span style={{ '--colour': `var(${COLOURS[nth]})` }}>
            {label} {at !== undefined && <b>{texts[at]}</b>}
          </span>
        ))}
      </p>
    </>
  )
}

function xText(x: number, zone: string | undefined, isDay: boolean): string {
  if (zone === undefined) return `row ${grouped(x)}`
  const format = uPlot.fmtDate(isDay ? '{YYYY}-{MM}-{DD}' : '{YYYY}-{MM}-{DD} {HH}:{mm}')
  return format(inZone(x, zone))
}

function inZone(seconds: number, zone: string): Date {
  return uPlot.tzDate(new Date(seconds * 1000), zone === 'UTC' ? 'Etc/UTC' : zone)
}

/** Where there are too many points to mark, those that no line reaches are marked all the same. */
function lonePoints({ data }: uPlot, series: number, showsAll: boolean): number[] | null {
  if (showsAll) return null
  const values = data[series] as (number | null | undefined)[]
  const isThere = (nth: number): boolean => typeof values[nth] === 'number'
  return [...values.keys()].filter((nth) => isThere(nth) && !isThere(nth - 1) && !isThere(nth + 1))
}

function optionsFor(
  root: HTMLElement,
  { lines, band, zone }: Props,
  areDays: boolean,
): uPlot.Options {
  const colour = (name: string) => (): string => getComputedStyle(root).getPropertyValue(name)
  const axis: uPlot.Axis = {
    stroke: colour('--muted'),
    font: '11px system-ui',
    grid: { stroke: colour('--line'), width: 1 },
    ticks: { show: false },
  }
  const values = (_: uPlot, ticks: number[]): string[] =>
    new Set(ticks.map(compact)).size === ticks.length ? ticks.map(compact) : ticks.map(String)
  /** Days get no ticks between them. */
  const space: uPlot.Axis.Space = (_plot, _axis, min, max, pixels) =>
    areDays ? Math.max(64, Math.min(pixels, (pixels * DAY_SECONDS) / (max - min))) : 80
  const fromZero: uPlot.Range.Function = (_, min, max) =>
    uPlot.rangeNum(Math.min(0, min), Math.max(0, max), 0.1, true)
  const edge: uPlot.Series = { stroke: 'transparent', points: { show: false } }
  const series = lines.map((_, nth): uPlot.Series => ({
    stroke: colour(COLOURS[nth]),
    fill: lines.length === 1 && !band ? colour('--band') : undefined,
    width: band ? 1.5 : 2,
    points: { size: 5, fill: colour(COLOURS[nth]), filter: lonePoints },
  }))
  return {
    width: root.clientWidth,
    height: HEIGHT,
    padding: [10, 24, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    tzDate: (seconds) => inZone(seconds, zone ?? 'UTC'),
    scales: { x: { time: zone !== undefined }, y: band ? {} : { range: fromZero } },
    axes: [
      { ...axis, size: 38, space, ...(zone === undefined && { values }) },
      { ...axis, size: 56, values },
    ],
    series: [{}, ...series, ...(band ? [edge, edge] : [])],
    bands: band ? [{ series: [2, 3], fill: colour('--band') }] : [],
  }
}
