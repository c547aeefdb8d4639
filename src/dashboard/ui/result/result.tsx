import type { VNode } from 'preact'
import { useContext, useEffect, useLayoutEffect, useMemo, useState } from 'preact/hooks'
import type { Run } from '../../data/run.js'
import { plainText } from '../../model/cell-text.js'
import { chartPlanOf } from '../../model/chart-plan.js'
import type { Question } from '../../model/question.js'
import { readKey } from '../../model/reading.js'
import type { Row } from '../../model/source.js'
import { ChartCard } from '../chart/chart-card.js'
import { OnError } from '../on-error.js'
import type { Go } from '../use-address.js'
import { Grid } from './grid.js'
import { KeyedRow, RowPanel } from './row-panel.js'
import { emptyGridText, Status } from './status.js'

interface Props {
  question: Question
  run: Run
  go: Go
  isTyping: boolean
  onRefresh(): void
  onOtherColumns(): void
}

const REDRAW_MS = 80
const TYPING_PAUSE_MS = 350

export function Result({ question, run, go, isTyping, onRefresh, onOtherColumns }: Props): VNode {
  const { view, source } = question
  useRun(run, isTyping ? TYPING_PAUSE_MS : 0)
  const onError = useContext(OnError)
  useEffect(() => run.error && onError(run.error), [run.error])

  const { otherColumns } = run.received
  const otherNames = JSON.stringify(otherColumns?.map(({ name }) => name))
  useEffect(() => otherColumns && question.columns && onOtherColumns(), [otherNames])
  const columns = useMemo(() => otherColumns ?? question.columns ?? [], [question, otherNames])
  const plan = useMemo(
    () => question.columns && chartPlanOf({ ...question, columns }),
    [question, columns],
  )

  // A row is in the URL if its key can find it again. Any other is only held here.
  const [held, setHeld] = useState<{ run: Run; row: Row } | undefined>(undefined)
  const key = source.group === 'Tables' ? readKey(question) : undefined
  const open = (row: Row): void => {
    if (!key?.every((name) => name in row)) return setHeld({ run, row })
    go({ ...view, row: JSON.stringify(key.map((name) => plainText(row[name]))) })
  }

  return (
    <>
      <Status run={run} view={view} go={go} onRefresh={onRefresh}>
        {plan && (
          <button
            type="button"
            aria-pressed={plan.shown}
            onClick={() => {
              const chart = !plan.shown && plan.shape === 'rows' ? plan.value.name : view.chart
              go({ ...view, noChart: plan.shown, chart })
            }}
          >
            Chart
          </button>
        )}
      </Status>
      {plan?.shown && (!run.error || run.confirmedAt) && (
        <ChartCard plan={plan} run={run} view={view} go={go} />
      )}
      <Grid
        question={question}
        run={run}
        columns={columns}
        emptyText={emptyGridText(run)}
        go={go}
        onOpen={open}
      />
      {view.row !== null && (
        <KeyedRow question={question} onClose={() => go({ ...view, row: null })} />
      )}
      {held?.run === run && (
        <RowPanel
          question={question}
          title={`A row of ${source.name}`}
          columns={columns}
          row={held.row}
          onClose={() => setHeld(undefined)}
        />
      )}
    </>
  )
}

/** Reads the run for as long as it is the one to show, and draws its progress now and then. */
function useRun(run: Run, delayMs: number): void {
  const [, redraw] = useState({})
  useLayoutEffect(() => {
    let pending: ReturnType<typeof setTimeout> | undefined
    const draw = (): void => {
      clearTimeout(pending)
      pending = undefined
      redraw({})
    }
    const onChange = (): void => {
      if (run.state !== 'streaming' && run.mode !== 'live') return draw()
      pending ??= setTimeout(draw, REDRAW_MS)
    }
    const start = setTimeout(() => run.start(onChange), delayMs)
    return () => {
      clearTimeout(start)
      run.stop()
      clearTimeout(pending)
    }
  }, [run])
}
