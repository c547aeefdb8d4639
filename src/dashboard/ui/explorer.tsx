import type { VNode } from 'preact'
import { useContext, useMemo, useState } from 'preact/hooks'
import { describeError } from '../data/api.js'
import { download } from '../data/download.js'
import { Run } from '../data/run.js'
import { missingParameters, type Question } from '../model/question.js'
import { modeOf, viewToRead } from '../model/reading.js'
import { requestOf, type View } from '../view.js'
import { Switch } from './controls/switch.js'
import { OnError } from './on-error.js'
import { QueryForm } from './query/query-form.js'
import { Result } from './result/result.js'
import { DownloadMenu } from './take-away/download-menu.js'
import { CodeMenu } from './take-away/code-menu.js'
import { ShareMenu } from './take-away/share-menu.js'
import type { Go } from './use-address.js'
import { useClock } from './use-clock.js'

interface Props {
  question: Question
  go: Go
  isTyping: boolean
  zoneRefusal: string | undefined
  reloadSources(): void
}

/** So that "today" moves on at midnight in a page that stays open. */
const CLOCK_MS = 30_000

/**
 * One table or report. Every keystroke changes the view at once, and the rows, the downloads and
 * the code all follow from that one view, so they cannot differ.
 */
export function Explorer({ question, go, isTyping, zoneRefusal, reloadSources }: Props): VNode {
  const { source, view } = question
  const [refreshes, setRefreshes] = useState(0)
  const now = useClock(CLOCK_MS)
  const request = attemptRequest(view, now)
  const still = attemptRequest({ ...view, live: false }, now)
  const missing = missingParameters(question)
  const toRead = attemptRequest(viewToRead(question), now)
  const structure = useMemo(() => JSON.stringify([source.fields, source.key]), [source])
  const run = useMemo(
    () => (toRead instanceof URL && missing.length === 0 ? new Run(question, toRead) : undefined),
    [structure, String(toRead), modeOf(question), refreshes],
  )
  const refresh = (): void => {
    go(view, { replace: true })
    setRefreshes(refreshes + 1)
    reloadSources()
  }
  const onError = useContext(OnError)
  const [refused, setRefused] = useState<{ run?: Run; error: Error } | undefined>(undefined)
  const save = (url: URL): void => {
    setRefused(undefined)
    download(url, (error) => {
      setRefused({ run, error })
      onError(error)
    })
  }

  return (
    <div id="view">
      <header>
        <div class="heading">
          <h1 tabIndex={-1}>{source.name}</h1>
          <p class="hint">{source.about}</p>
        </div>
        <div class="actions">
          {question.canBeLive && (
            <Switch
              label="Live"
              about="Show each insert and update as it is committed"
              checked={view.live}
              onChange={(live) => go({ ...view, live, current: false })}
            />
          )}
          {source.queryable && (
            <Switch
              label="Keep current"
              about="Show the result anew whenever it changes"
              checked={view.current}
              onChange={(current) => go({ ...view, current, live: false, all: false })}
            />
          )}
        </div>
        {request instanceof URL && still instanceof URL && (
          <div class="actions">
            <CodeMenu question={question} request={request} />
            <ShareMenu question={question} request={still} />
            <DownloadMenu question={question} request={still} onDownload={save} />
          </div>
        )}
      </header>
      <QueryForm question={question} go={go} onSubmit={refresh} />
      {zoneRefusal && (
        <p class="notice">
          {zoneRefusal} Times are in {view.query.get('_tz') ?? 'UTC'}.
        </p>
      )}
      {refused && refused.run === run && (
        <p class="error" role="alert">
          The download failed. {describeError(refused.error)}
        </p>
      )}
      {run && (
        <Result
          question={question}
          run={run}
          go={go}
          isTyping={isTyping}
          onRefresh={refresh}
          onOtherColumns={reloadSources}
        />
      )}
      {missing.length > 0 && (
        <p class="card empty" role="status">
          Fill in {missing.join(' and ')} to run this report.
        </p>
      )}
      {request instanceof Error && (
        <p class="error" role="alert">
          {request.message}
        </p>
      )}
    </div>
  )
}

function attemptRequest(view: View, now: Date): URL | Error {
  try {
    return requestOf(view, location.href, now)
  } catch (error) {
    return error as Error
  }
}
