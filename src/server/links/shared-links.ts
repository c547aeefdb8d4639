// A shared link is a URL of a table or report with one more parameter, `_link`, which stands in
// for its maker's credentials. Instances store nothing of it.
//
// What must stay true: `_link` is taken out of the request before anything else reads the URL, so
// that no log line or message can quote it.

import type { KeyObject } from 'node:crypto'
import { parse as parseQuery } from 'node:querystring'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError } from '../../../core/errors.js'
import { pairsOf, spellPairs, takeWatch } from '../../../core/query/pairs.js'
import type { LinkMaker, MadeLink, WantedLink } from '../../../routes/links.js'
import { linkId, loggedQuery } from '../audit.js'
import { pathOf } from '../errors.js'
import { type Grant, isSameCaller, PRIVATE } from '../grant.js'
import type { Loaded } from '../loaded.js'
import { holdToSeal, sealOfQuery } from './hold-to-seal.js'
import { linkExpired, type Seal, sealed, sealingKey, unsealed } from './seal.js'

/** A filter on a column of that name starts with an operator. */
const LINK_PARAMETER = /(?<=[?&])_link=(?![a-z]+[.(])([^&]*)/
const PRIVATE_HEADERS = {
  'cache-control': PRIVATE,
  'referrer-policy': 'no-referrer',
  'x-robots-tag': 'noindex',
}

/** The request by which a new link is tried. An answer to HEAD has no body for its error. */
interface Trial {
  error?: unknown
}

export class SharedLinks implements LinkMaker {
  #key: KeyObject | undefined
  readonly #trialsBySeal = new Map<string, Trial>()
  readonly #trials = new WeakMap<FastifyRequest, Trial>()

  constructor(
    private readonly app: FastifyInstance,
    private readonly loaded: Loaded,
  ) {
    const deriveKey = (): void => {
      const { secret } = loaded.config.links
      this.#key = secret === undefined ? undefined : sealingKey(secret)
    }
    deriveKey()
    loaded.on('reload', deriveKey)
    app.addHook('onError', async (request, _reply, error) => {
      const trial = this.#trials.get(request)
      if (trial) trial.error = error
    })
  }

  get areOn(): boolean {
    return this.#key !== undefined
  }

  get maxSeconds(): number {
    return this.loaded.config.links.maxSeconds
  }

  async make(request: FastifyRequest, wanted: WantedLink): Promise<MadeLink> {
    const { collection, name, path, pairs, seconds } = wanted
    const { expiresAt = Infinity, ...grant } = request.grant ?? {}
    const iat = Date.now() / 1000
    const makersEnd = this.loaded.config.links.outliveTokens ? Infinity : expiresAt / 1000
    const exp = Math.min(iat + Math.min(seconds, this.maxSeconds), makersEnd)
    const { schema } = request.scope
    const maker = grant.name === undefined ? grant : { namedKey: grant }
    const seal = { collection, schema, name, ...sealOfQuery(pairs), maker, iat, exp }
    const text = await sealed(seal, this.#key as KeyObject)
    const url = `${path}?${spellPairs([...pairs, ['_link', text]])}`
    await this.#tryOut(url, text)
    const made = { url, expiresAt: new Date(Math.round(exp * 1000)).toISOString() }
    const query = loggedQuery(`?${spellPairs(pairs)}`)
    request.log.info(
      { link: linkId(text), target: { path, query }, expiresAt: made.expiresAt },
      'link made',
    )
    return made
  }

  isTrial(request: FastifyRequest): boolean {
    return this.#trials.has(request)
  }

  /** Whether a request has URLs as its parameters, and each is a link. It checks none of them. */
  areAllLinks(request: FastifyRequest, reply: FastifyReply): boolean {
    const urls = takeWatch(pairsOf(request.url)).others.map(([, url]) => url)
    const links = urls.filter((url) => this.areOn && LINK_PARAMETER.test(url))
    if (links.length > 0) reply.headers(PRIVATE_HEADERS)
    return links.length > 0 && links.length === urls.length
  }

  /** Takes the value of `_link` out of a request, if it has one and the server makes links. */
  take(request: FastifyRequest, reply: FastifyReply): string | undefined {
    const text = this.#key && LINK_PARAMETER.exec(request.url)?.[1]
    if (text === undefined) return undefined
    reply.headers(PRIVATE_HEADERS)
    request.raw.url = request.url.replace(LINK_PARAMETER, '')
    const trial = this.#trialsBySeal.get(text)
    if (trial) this.#trials.set(request, trial)
    return text
  }

  /** Says whom a link stands for, or refuses it. */
  async check(text: string): Promise<Grant> {
    return this.#grantOf(await unsealed(text, this.#key))
  }

  /** Also makes the request into the read that the link stands for. */
  async open(request: FastifyRequest, text: string): Promise<Grant> {
    const seal = await unsealed(text, this.#key)
    const grant = this.#grantOf(seal)
    const pairs = pairsOf(request.url)
    request.linkedRead = holdToSeal(request, pairs, seal)
    // Fastify has parsed the query by rules of its own. Routes get only what has been checked.
    request.query = parseQuery(spellPairs(pairs))
    request.raw.url = `${pathOf(request.url)}?${spellPairs(pairs)}`
    return grant
  }

  #grantOf(seal: Seal): Grant {
    // The maximum may have been lowered since.
    const expiresAt = Math.min(seal.exp, seal.iat + this.maxSeconds) * 1000
    if (expiresAt <= Date.now() || !this.#admitsMaker(seal)) throw linkExpired()
    return { ...(seal.maker.namedKey ?? seal.maker), expiresAt }
  }

  /** Whether the way in which the maker got in is still open. */
  #admitsMaker({ maker }: Seal): boolean {
    const { credentials, config } = this.loaded
    const { key, name, identity } = maker.namedKey ?? (maker as Grant)
    if (key === undefined) return identity !== undefined || !credentials.areNeeded
    if (name === undefined && config.links.outliveTokens) return true
    const today = credentials.ofKey(key)
    return today !== undefined && isSameCaller(today, { name, identity })
  }

  /** Throws what the link's first reader would be told. HEAD checks the query, and reads no rows. */
  async #tryOut(url: string, text: string): Promise<void> {
    const trial: Trial = {}
    this.#trialsBySeal.set(text, trial)
    try {
      const { statusCode } = await this.app.inject({ method: 'HEAD', url })
      if (statusCode === 200) return
      throw trial.error ?? new RowstreamError('BAD_QUERY', `The url answers with ${statusCode}.`)
    } finally {
      this.#trialsBySeal.delete(text)
    }
  }
}
