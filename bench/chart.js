const [WIDTH, LABELS, ROW, LONGEST] = [780, 300, 26, 410]

/** An SVG with a group of bars for each entry of `groups`: seconds by name. */
export function drawChart(groups) {
  const most = Math.max(...Object.values(groups).flatMap(Object.values))
  const shapes = []
  let y = 4
  for (const [title, bars] of Object.entries(groups)) {
    shapes.push(`<text x="16" y="${(y += ROW)}" font-weight="bold">${title}</text>`)
    for (const [name, seconds] of Object.entries(bars).sort((a, b) => a[1] - b[1])) {
      const width = Math.round((LONGEST * seconds) / most)
      shapes.push(
        `<text x="${LABELS - 10}" y="${(y += ROW)}" text-anchor="end">${name}</text>`,
        `<rect x="${LABELS}" y="${y - 14}" width="${width}" height="18" rx="2" fill="${name.startsWith('Rowstream') ? '#0d7a6f' : '#aab3bb'}"/>`,
        `<text x="${LABELS + width + 8}" y="${y}">${seconds.toFixed(2)} s</text>`,
      )
    }
    y += ROW / 2
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 8}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#17212b">
<title>Seconds to download a whole table; shorter is better</title>
<rect width="100%" height="100%" fill="#fff"/>
${shapes.join('\n')}
</svg>
`
}
