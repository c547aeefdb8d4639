import { Gate } from './gate.js'

/** A gate for each caller, kept only while that caller holds or awaits a place. */
export class CallerGates {
  readonly #gates = new Map<string, Gate>()

  constructor(readonly size: number) {}

  /** The caller's gate. */
  of(caller: string): Pick<Gate, 'enter' | 'leave'> {
    return {
      enter: (waitMs, signal) => {
        signal?.throwIfAborted()
        const gate = this.#gates.get(caller) ?? new Gate(this.size)
        this.#gates.set(caller, gate)
        return gate.enter(waitMs, signal)
      },
      leave: () => {
        const gate = this.#gates.get(caller)
        gate?.leave()
        if (gate?.held === 0) this.#gates.delete(caller)
      },
    }
  }
}
