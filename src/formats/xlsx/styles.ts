// The looks that a cell can have. A cell names one by its place in `CELL_FORMATS`.

/** A number format can show no more. */
export const MAX_DECIMALS = 30

export const STYLE = {
  general: 0,
  header: 1,
  /** Text that stays text when someone edits the cell, as if typed after an apostrophe. */
  quoted: 2,
  /** The same, for a number or a date that a cell cannot hold. It lines up with those that fit. */
  exactText: 3,
  /** Unless it wraps, LibreOffice shows only the last line of a text. */
  lines: 4,
  quotedLines: 5,
  boolean: 6,
  date: 7,
  timestamp: 8,
  timestampWithMillis: 9,
  time: 10,
  timeWithMillis: 11,
  /** Add the number of decimals. */
  fixed: 12,
} as const

/** From `STYLE.boolean` on. */
const NUMBER_FORMATS = [
  // LibreOffice would show 1 and 0.
  '&quot;TRUE&quot;;&quot;TRUE&quot;;&quot;FALSE&quot;',
  'yyyy\\-mm\\-dd',
  'yyyy\\-mm\\-dd\\ hh:mm:ss',
  'yyyy\\-mm\\-dd\\ hh:mm:ss.000',
  'hh:mm:ss',
  'hh:mm:ss.000',
  '0',
  ...Array.from({ length: MAX_DECIMALS }, (_, index) => `#,##0.${'0'.repeat(index + 1)}`),
]
/** Lower ids are built in, and depend on the reader's locale. */
const FIRST_FORMAT_ID = 164

const PLAIN = 'fontId="0" fillId="0" borderId="0"'
const WRAPPED = 'applyAlignment="1"><alignment vertical="top" wrapText="1"/>'

const CELL_FORMATS = [
  `<xf numFmtId="0" ${PLAIN} xfId="0"/>`,
  '<xf numFmtId="49" fontId="1" fillId="2" borderId="1" xfId="0" applyNumberFormat="1" ' +
    'applyFont="1" applyFill="1" applyBorder="1"/>',
  `<xf numFmtId="0" ${PLAIN} xfId="0" quotePrefix="1"/>`,
  `<xf numFmtId="0" ${PLAIN} xfId="0" quotePrefix="1" applyAlignment="1">` +
    '<alignment horizontal="right"/></xf>',
  `<xf numFmtId="0" ${PLAIN} xfId="0" ${WRAPPED}</xf>`,
  `<xf numFmtId="0" ${PLAIN} xfId="0" quotePrefix="1" ${WRAPPED}</xf>`,
  ...NUMBER_FORMATS.map(
    (_, index) =>
      `<xf numFmtId="${FIRST_FORMAT_ID + index}" ${PLAIN} xfId="0" applyNumberFormat="1"/>`,
  ),
]

export const STYLE_COUNT = CELL_FORMATS.length

function list(name: string, items: readonly string[]): string {
  return `<${name} count="${items.length}">${items.join('')}</${name}>`
}

const FONT = '<sz val="11"/><name val="Calibri"/><family val="2"/>'

/** What is inside the root of the style sheet. */
export const STYLES = [
  list(
    'numFmts',
    NUMBER_FORMATS.map(
      (code, index) => `<numFmt numFmtId="${FIRST_FORMAT_ID + index}" formatCode="${code}"/>`,
    ),
  ),
  list('fonts', [`<font>${FONT}</font>`, `<font><b/>${FONT}</font>`]),
  // Excel takes the first two fills to be these, whatever they say.
  list('fills', [
    '<fill><patternFill patternType="none"/></fill>',
    '<fill><patternFill patternType="gray125"/></fill>',
    '<fill><patternFill patternType="solid"><fgColor rgb="FFE8ECF1"/></patternFill></fill>',
  ]),
  list('borders', [
    '<border><left/><right/><top/><bottom/><diagonal/></border>',
    '<border><left/><right/><top/><bottom style="thin"><color rgb="FF8A94A0"/></bottom>' +
      '<diagonal/></border>',
  ]),
  list('cellStyleXfs', [`<xf numFmtId="0" ${PLAIN}/>`]),
  list('cellXfs', CELL_FORMATS),
  list('cellStyles', ['<cellStyle name="Normal" xfId="0" builtinId="0"/>']),
].join('')
