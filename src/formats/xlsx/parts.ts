// The XML of a workbook, but for its rows.

import { STYLES } from './styles.js'

const DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
const SCHEMAS = 'http://schemas.openxmlformats.org'
const MAIN = `${SCHEMAS}/spreadsheetml/2006/main`
const RELATIONSHIPS = `${SCHEMAS}/officeDocument/2006/relationships`
const PART_TYPE = 'application/vnd.openxmlformats-officedocument.spreadsheetml'

const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ'

/** How far the cells of a sheet reach, counting its header. */
export interface Extent {
  columns: number
  rows: number
}

/** `A` for 0, and `AA` for 26. */
export function columnLetters(index: number): string {
  const rounds = Math.floor(index / LETTERS.length)
  const last = LETTERS[index % LETTERS.length]
  return rounds === 0 ? last : columnLetters(rounds - 1) + last
}

const sheetName = (index: number): string => `Sheet${index + 1}`
export const sheetPath = (index: number): string => `xl/worksheets/sheet${index + 1}.xml`

const FROZEN_HEADER =
  '<sheetViews><sheetView workbookViewId="0">' +
  '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>' +
  '<selection pane="bottomLeft" activeCell="A2" sqref="A2"/></sheetView></sheetViews>'

/** In points. It is what Excel gives a line of the font. */
const ROW_HEIGHT = '<sheetFormatPr defaultRowHeight="15"/>'

export function sheetOpening(widths: readonly number[]): string {
  const columns = widths.map(
    (width, index) =>
      `<col min="${index + 1}" max="${index + 1}" width="${width}" customWidth="1"/>`,
  )
  const layout =
    widths.length === 0 ? '' : `${FROZEN_HEADER}${ROW_HEIGHT}<cols>${columns.join('')}</cols>`
  return `${DECLARATION}<worksheet xmlns="${MAIN}">${layout}<sheetData>`
}

export function sheetClosing({ columns, rows }: Extent): string {
  const filter = columns === 0 ? '' : `<autoFilter ref="A1:${columnLetters(columns - 1)}${rows}"/>`
  return `</sheetData>${filter}</worksheet>`
}

/** LibreOffice shows a filter only if it has this name. Printed pages repeat the header. */
function definedNames({ columns, rows }: Extent, index: number): string {
  if (columns === 0) return ''
  const sheet = sheetName(index)
  return (
    `<definedName name="_xlnm._FilterDatabase" localSheetId="${index}" hidden="1">` +
    `${sheet}!$A$1:$${columnLetters(columns - 1)}$${rows}</definedName>` +
    `<definedName name="_xlnm.Print_Titles" localSheetId="${index}">${sheet}!$1:$1</definedName>`
  )
}

function workbook(sheets: readonly Extent[]): string {
  const listed = sheets.map(
    (_, index) =>
      `<sheet name="${sheetName(index)}" sheetId="${index + 1}" r:id="rId${index + 1}"/>`,
  )
  const names = sheets.map(definedNames).join('')
  return (
    `<workbook xmlns="${MAIN}" xmlns:r="${RELATIONSHIPS}"><workbookPr date1904="0"/>` +
    `<bookViews><workbookView/></bookViews><sheets>${listed.join('')}</sheets>` +
    `${names && `<definedNames>${names}</definedNames>`}</workbook>`
  )
}

interface Part {
  path: string
  role: string
}

function relationships(targets: readonly Part[]): string {
  const listed = targets.map(
    ({ path, role }, index) =>
      `<Relationship Id="rId${index + 1}" Type="${RELATIONSHIPS}/${role}" Target="${path}"/>`,
  )
  const namespace = `${SCHEMAS}/package/2006/relationships`
  return `<Relationships xmlns="${namespace}">${listed.join('')}</Relationships>`
}

function contentTypes(parts: readonly Part[]): string {
  const listed = parts.map(
    ({ path, role }) => `<Override PartName="/${path}" ContentType="${PART_TYPE}.${role}+xml"/>`,
  )
  return (
    `<Types xmlns="${SCHEMAS}/package/2006/content-types"><Default Extension="rels" ` +
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>' +
    `<Default Extension="xml" ContentType="application/xml"/>${listed.join('')}</Types>`
  )
}

/** All that makes a workbook of some sheets, by path. */
export function workbookParts(sheets: readonly Extent[]): [path: string, xml: string][] {
  const workbookPath = 'xl/workbook.xml'
  const stylesPath = 'xl/styles.xml'
  const contents: Part[] = [
    ...sheets.map((_, index) => ({ path: sheetPath(index), role: 'worksheet' })),
    { path: stylesPath, role: 'styles' },
  ]
  const fromWorkbook = contents.map(({ path, role }) => ({ path: path.slice('xl/'.length), role }))
  const parts = {
    [stylesPath]: `<styleSheet xmlns="${MAIN}">${STYLES}</styleSheet>`,
    'xl/_rels/workbook.xml.rels': relationships(fromWorkbook),
    [workbookPath]: workbook(sheets),
    '_rels/.rels': relationships([{ path: workbookPath, role: 'officeDocument' }]),
    '[Content_Types].xml': contentTypes([{ path: workbookPath, role: 'sheet.main' }, ...contents]),
  }
  return Object.entries(parts).map(([path, xml]) => [path, DECLARATION + xml])
}
