import { CamelCasePlugin, DefaultQueryExecutor, ParseJSONResultsPlugin } from 'kysely'

const IMPORTED = { CamelCasePlugin, DefaultQueryExecutor, ParseJSONResultsPlugin }

/**
 * The classes that Rowstream must recognise, in each known copy of Kysely. Version 0.28 has a
 * second copy for `require`, which src/index.cts adds.
 */
export const kyselyCopies: (typeof IMPORTED)[] = [IMPORTED]
