import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { describeError, longestLink, makeLink } from '../../data/api.js'
import { FILE_FORMATS, inFormat } from '../../model/file-formats.js'
import type { Question } from '../../model/question.js'
import { Choice } from '../controls/choice.js'
import { Copyable } from '../controls/copyable.js'
import { Menu } from '../controls/menu.js'
import { useAnswer } from '../use-answer.js'
import { WhenFinished } from './when-finished.js'

interface Props {
  question: Question
  request: URL
}

const LIVES = [
  [3600, 'for an hour'],
  [86_400, 'for a day'],
  [604_800, 'for a week'],
  [2_592_000, 'for 30 days'],
] as const

export function ShareMenu(props: Props): VNode {
  return (
    <Menu label="Share" class="opens" width={440}>
      {() => (
        <WhenFinished>
          <h3>This page</h3>
          <p class="hint">It opens the same view for anyone who may read these rows.</p>
          <Copyable name="Link to this page" text={location.href} />
          <DataLink {...props} />
        </WhenFinished>
      )}
    </Menu>
  )
}

function DataLink(props: Props): VNode | null {
  const { value: longest, error } = useAnswer(longestLink, 'once')
  if (error) return <p class="error">{describeError(error)}</p>
  if (longest === undefined) return null
  return (
    <>
      <h3>The data</h3>
      {longest === null ? (
        <p class="hint">
          This server makes no links that work without signing in. It would with
          ROWSTREAM_LINK_SECRET.
        </p>
      ) : (
        <LinkMaker {...props} longest={longest} />
      )}
    </>
  )
}

function LinkMaker({ question, request, longest }: Props & { longest: number }): VNode {
  const allowed = LIVES.filter(([seconds]) => seconds <= longest)
  const lives = allowed.length > 0 ? allowed : [[longest, `for ${longest} seconds`] as const]
  const [label, setLabel] = useState('CSV')
  const [life, setLife] = useState(String((lives[1] ?? lives[0])[0]))
  const format = FILE_FORMATS.find((each) => each.label === label) ?? FILE_FORMATS[0]
  const url = inFormat(request, format, format.name === 'json' ? undefined : question.source.name)

  // A link is shown only for as long as it is the one that the choices describe.
  const wish = `${life} ${url.href}`
  const [asked, setAsked] = useState({ wish: '' })
  const isAsked = asked.wish === wish
  const { value: link, error } = useAnswer(
    async () => (isAsked ? makeLink(url, Number(life)) : undefined),
    isAsked && asked,
  )
  const hasMovingDays = question.view.filters.some(
    ({ word }) => word === 'last' || word === 'today',
  )

  return (
    <>
      <p class="hint">
        Whoever has this link can read these rows, as they are at that time, without signing in.
        {hasMovingDays && ' It keeps the days that the filters mean today.'}
      </p>
      <div class="actions">
        <Choice
          name="Format"
          value={label}
          options={FILE_FORMATS.map((each) => [each.label, each.label] as const)}
          onChange={setLabel}
        />
        <Choice
          name="Lasts"
          value={life}
          options={lives.map(([seconds, text]) => [String(seconds), text] as const)}
          onChange={setLife}
        />
        <button type="button" class="primary" onClick={() => setAsked({ wish })}>
          Make link
        </button>
      </div>
      {error && (
        <p class="error" role="alert">
          {describeError(error)}
        </p>
      )}
      {link && <Copyable name="Link to the data" text={link.url} />}
      {link && <p class="hint">It works until {new Date(link.expiresAt).toLocaleString()}.</p>}
    </>
  )
}
