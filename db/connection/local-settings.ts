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

const CURRENT_OUTPUT = OUTPUT_SETTINGS.map(([name]) => `current_setting('${name}') as "${name}"`)
/** For `from`: the settings as they were before the select list changed them. */
export const SAVED_OUTPUT = `(select ${CURRENT_OUTPUT.join(', ')} offset 0) as saved`
export const RESTORE_OUTPUT = OUTPUT_SETTINGS.map(([name]) =>
  setLocal(name, `saved."${name}"`),
).join(', ')

/** More items for a select list, which switch `settings` off. A switch takes 0 as a number does. */
export function switchOff(settings: readonly string[]): string {
  return settings.map((name) => `, ${setLocal(name, "'0'")}`).join('')
}

/** `settings`, and what else `statements` need to have switched off. */
export function settingsAgainst(
  statements: readonly { withoutJit?: boolean }[],
  settings: readonly string[] = [],
): readonly string[] {
  const needsMore = statements.some(({ withoutJit }) => withoutJit) && !settings.includes('jit')
  return needsMore ? [...settings, 'jit'] : settings
}
