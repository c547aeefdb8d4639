// What must stay true: a span holds no value of a row or of a parameter. So it has an error's code
// and not its message, and SQL without its literals and comments.

import { type Context, context, SpanStatusCode, trace } from '@opentelemetry/api'
import type { FastifyRequest } from 'fastify'
import { readObserver } from '../../core/rows/read-observer.js'
import type { StreamSpan } from '../plugin/features.js'

/** What @fastify/otel adds to a request. */
interface Instrumented {
  opentelemetry?(): { context: Context | null }
}

const MAX_QUERIES = 10
const MAX_SQL_LENGTH = 8000

export function startSpan(request?: FastifyRequest & Instrumented): StreamSpan | undefined {
  const parent = request?.opentelemetry ? request.opentelemetry().context : context.active()
  // @fastify/otel has been told to leave this route alone.
  if (!parent) return undefined
  const span = trace.getTracer('rowstream').startSpan('rowstream.stream', {}, parent)
  const queries = new Set<string>()
  const observe = (sql: string): void => {
    if (queries.size < MAX_QUERIES) queries.add(sql.slice(0, MAX_SQL_LENGTH))
  }
  return {
    run: (work) =>
      context.with(trace.setSpan(parent, span), () =>
        span.isRecording() ? readObserver.run(observe, work) : work(),
      ),
    end({ format, rows, bytes, outcome }, isFailure) {
      span.setAttributes({
        'rowstream.format': format,
        'rowstream.rows': rows,
        'rowstream.bytes': bytes,
        'rowstream.outcome': outcome,
      })
      if (queries.size > 0) {
        span.setAttribute('db.system.name', 'postgresql')
        span.setAttribute('db.query.text', [...queries].map(withoutLiterals).join(';\n'))
      }
      if (isFailure) {
        span.setAttribute('error.type', outcome).setStatus({ code: SpanStatusCode.ERROR })
      }
      span.end()
    },
  }
}

/** A literal that the length limit has cut runs to the end. A comment may hold one other. */
const TOKEN = new RegExp(
  [
    /[eE]'(?:[^'\\]|\\[^]?|'')*'?/,
    /(?<kept>"[^"]*"|\$\d+|[\p{L}_][\p{L}\d_$]*)/u,
    /'(?:[^']|'')*'?/,
    /(?<tag>\$[\p{L}\d_]*\$)[^]*?(?:\k<tag>|$)/u,
    /--.*/,
    /\/\*(?:\/\*[^]*?\*\/|[^])*?(?:\*\/|$)/,
    /\d[\w.]*/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'gu',
)

function withoutLiterals(sql: string): string {
  return sql.replace(TOKEN, (_token, kept: string | undefined) => kept ?? '?')
}
