import { shown } from '../../core/errors.js'
import { BadValue, type Place } from './upload.js'

/** The option that settles a convention. */
export interface ConventionOption<Way extends string> {
  /** What the user knows it as, for messages. */
  name: string
  given: Way | undefined
}

/** A way to try for a value that could be read in both. */
export interface Guess<Way extends string> {
  way: Way
  /** Whether it stands if nothing speaks against it. */
  presumed: boolean
  /** What to tell the user if it stands only for that reason. */
  note?: string
}

type Trial<Way extends string> = Guess<Way> & { text: string; place: Place }

/**
 * One thing about a file that is either of two ways. An option settles it, or a value that can be
 * read in only one. Until then a value that reads both ways is taken on trial, and the upload fails
 * unless a later one bears that out.
 */
export class Convention<Way extends string> {
  #known: Way | undefined
  #trial: Trial<Way> | undefined

  constructor(
    private readonly option: ConventionOption<Way>,
    private readonly ways: readonly Way[],
    private readonly question: string,
  ) {}

  /** `text` can only be read in this way. */
  shownBy(text: string, way: Way): void {
    const settled = this.option.given ?? this.#known
    if (settled && settled !== way) throw this.#misfit(text)
    if (this.#trial && this.#trial.way !== way) {
      throw this.#unsettled(this.#trial.text).at(this.#trial.place)
    }
    this.#known = way
    this.#trial = undefined
  }

  /** The way to read `text`, which could be read in both. Throws if that takes a missing guess. */
  choose(text: string, place: Place, guess?: Guess<Way>): Way {
    const way = this.option.given ?? this.#known ?? this.#trial?.way
    if (way) return way
    if (!guess) throw this.#unsettled(text)
    this.#trial = { ...guess, text, place: { ...place } }
    return guess.way
  }

  /** Gives the note of a guess that stands. */
  finish(): string | undefined {
    if (this.#trial && !this.#trial.presumed) {
      throw this.#unsettled(this.#trial.text).at(this.#trial.place)
    }
    return this.#trial?.note
  }

  #misfit(text: string): BadValue {
    const { name, given } = this.option
    const authority = given
      ? `${name}=${given}`
      : `the values before it, which say otherwise ${this.question}`
    return new BadValue(`${shown(text)} does not fit ${authority}`)
  }

  #unsettled(text: string): BadValue {
    const choices = this.ways.map((way) => `${this.option.name}=${way}`).join(' or ')
    return new BadValue(
      `${shown(text)} does not say ${this.question}. Settle it with ${choices}`,
      'AMBIGUOUS_VALUE',
    )
  }
}
