import { type Executor, queryJson } from '../connection/executor.js'

/** How the database writes money. */
export interface MoneyFormat {
  currency: string
  groupMark: string
  decimalMark: string
  places: number
}

const SAMPLE = `
  select json_build_array(1234567::numeric::money::text, scale(1::money::numeric))::text`
const SAMPLE_PARTS = /^(\D*)1.*?(\D*)(?:4?567)(?:(\D+)0+)?(\D*)$/

export async function moneyFormat(executor: Executor, signal: AbortSignal): Promise<MoneyFormat> {
  const [sample, places] = await queryJson<[string, number]>(executor, { sql: SAMPLE }, { signal })
  const [, before, groupMark, decimalMark = '.', after] = SAMPLE_PARTS.exec(sample) as string[]
  return { currency: (before + after).trim(), groupMark, decimalMark, places }
}
