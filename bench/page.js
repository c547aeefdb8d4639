// Puts a measure's results on the published page, and leaves the rest of it as it is. Its section
// lies between `<!-- NAME: CONDITIONS -->` and `<!-- end -->`. The conditions that most sections
// share are stated once, at the top, and any other section states its own.
import { readFileSync, writeFileSync } from 'node:fs'

const PAGE = 'docs/performance.md'
const SECTION = /<!-- (\w+): (.*) -->\n(?:\nThese figures are from .*\n)?([^]*?)<!-- end -->/g
const USUAL = /(?<=<!-- conditions -->\n).*/
const UNMEASURED = 'none'

function commonest(values) {
  const count = (wanted) => values.filter((value) => value === wanted).length
  return values.toSorted((a, b) => count(b) - count(a))[0]
}

/** `conditions` are the rounds and the machine. */
export function writeSection(name, conditions, markdown) {
  const page = readFileSync(PAGE, 'utf8')
  const sections = new Map()
  for (const [, name, conditions, body] of page.matchAll(SECTION))
    sections.set(name, { conditions, body })
  if (!sections.has(name)) throw new Error(`${PAGE} has no section for "${name}".`)
  sections.set(name, { conditions, body: `${markdown}\n\n` })

  const all = [...sections.values()].map((section) => section.conditions)
  const usual = commonest(all.filter((text) => text !== UNMEASURED))
  function sectionText(_old, name) {
    const { conditions, body } = sections.get(name)
    const differs = conditions !== usual && conditions !== UNMEASURED
    const note = differs ? `\nThese figures are from ${conditions}.\n` : ''
    return `<!-- ${name}: ${conditions} -->\n${note}${body}<!-- end -->`
  }
  const heading = `Unless a section says otherwise, its figures are from ${usual}.`
  writeFileSync(
    PAGE,
    page.replace(SECTION, sectionText).replace(USUAL, () => heading),
  )
}
