import { figure } from '../figures.js'
import { paired } from '../paired.js'
import { download, secondsFor, withServer } from '../processes.js'

/** How time and memory grow with the number of rows and with their width. */
export async function* scale({ db, rounds }) {
  const peakFor = (path) => () =>
    withServer(db, [], ({ origin, peakMb }) => download(origin + path).then(peakMb))
  const growth = (search) =>
    withServer(db, [], ({ origin }) =>
      paired(rounds, {
        all: secondsFor(`${origin}/tables/flights${search}`),
        tenth: secondsFor(`${origin}/tables/flights_tenth${search}`),
      }),
    )

  yield figure('Ten times the rows: time', (await growth('')).ratio('all', 'tenth'), '×', {
    most: 13,
  })
  const memory = await paired(rounds, {
    all: peakFor('/tables/flights'),
    tenth: peakFor('/tables/flights_tenth'),
    widening: peakFor('/tables/widening'),
    fat: peakFor('/tables/fat'),
  })
  yield figure('Ten times the rows: peak RSS', memory.ratio('all', 'tenth'), '×', { most: 1.25 })
  yield figure(
    'Ten times the rows, in an order with no index: time (quadratic is 100×)',
    (await growth('?order=delay')).ratio('all', 'tenth'),
    '×',
    { most: 20 },
  )
  yield figure(
    'Rows that grow from 10 bytes to 100 KB: peak RSS',
    memory.median('widening'),
    ' MB',
    { most: 250 },
  )
  yield figure('Rows of 100 KB: peak RSS', memory.median('fat'), ' MB', { most: 250 })
}
