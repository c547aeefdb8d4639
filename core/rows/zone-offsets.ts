/** How far a time zone's clocks are from UTC, at any instant. */
export interface ZoneOffsets {
  /** Offsets with one id are the same, and so share compiled encoders. */
  readonly id: string
  /** The seconds to add to UTC for the time on the wall, at `seconds` since 1970-01-01 UTC. */
  offsetAt(seconds: number): number
}
