import type { FastifyInstance, FastifyRequest } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import { isPoll } from '../../routes/live.js'
import type { Format } from '../formats/format.js'
import { json } from '../formats/json.js'
import { jsonl } from '../formats/jsonl.js'
import { ndjson } from '../formats/ndjson.js'
import { sse } from '../formats/sse.js'
import { type Choice, choiceOf } from '../plugin/request/negotiate.js'
import { REFRAME } from '../plugin/plugin.js'
import { queryValue } from '../plugin/request/query-string.js'

/** A space before the next line is nothing to a JSON parser; an empty line is an error to some. */
const ENDLESS: Partial<Format> = { heartbeat: ' ' }
/** A poll has no event ids, so its lines carry the positions. */
const POLL: Partial<Format> = {
  before: '{"row":',
  beforePosition: ',"position":',
  after: '}\n',
  checkpoint: (position) => `{"position":${position}}\n`,
}

/** Limits `/live` to the formats that make sense without an end. */
export function addLiveFormats(app: FastifyInstance): void {
  app.addHook('onRoute', (route) => {
    if (route.url.startsWith('/live/'))
      route.config = { ...route.config, [REFRAME]: reframe } as typeof route.config
  })
}

function reframe(choice: Choice, request: FastifyRequest): Choice {
  if (choice.format === sse) return choice
  const anything =
    choice.format === json &&
    queryValue(request, '_format') === undefined &&
    (request.headers.accept || '*/*').includes('/*')
  const lines = anything ? choiceOf(ndjson) : choice
  if (lines.format === ndjson || lines.format === jsonl)
    return { ...lines, format: { ...lines.format, ...(isPoll(request.pairs) ? POLL : ENDLESS) } }
  throw new RowstreamError(
    'NOT_ACCEPTABLE',
    'A live stream has no end, so its types are: text/event-stream, application/x-ndjson, application/jsonl.',
  )
}
