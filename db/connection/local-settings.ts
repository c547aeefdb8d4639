/**
 * The settings that shape a value's text. Every statement gets them, whatever the role or database
 * prefers. The time zone, and the order of day and month, also decide what a query means, so those
 * stay the database's.
 */
export const OUTPUT_SETTINGS = Object.entries({
  DateStyle: 'ISO',
  IntervalStyle: 'postgres',
  extra_float_digits: '1',
  bytea_output: 'hex',
})

/** SQL that sets something until the transaction ends. */
export function setLocal(name: string, valueSql: string): string {
  return `pg_catalog.set_config('${name}', ${valueSql}, true)`
}

export const SET_OUTPUT = OUTPUT_SETTINGS.map(([name, value]) => setLocal(name, `'${value}'`)).join(
  ', ',
)

/** More items for a select list, which switch `settings` off. A switch takes 0 as a number does. */
export function switchOff(settings: readonly string[]): string {
  return settings.map((name) => `, ${setLocal(name, "'0'")}`).join('')
}
