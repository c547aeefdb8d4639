import type { Reader } from '../reader.js'

export const csvReader: Reader = { name: 'csv', mediaTypes: ['text/csv'], delimited: true }
