import { ROWS } from '../data.js'
import { downloading } from '../download.js'
import { figure } from '../figures.js'
import { paired } from '../paired.js'
import { withServer } from '../processes.js'

const whole = (origin, table, search = '') =>
  downloading(`${origin}/tables/${table}${search}`, { rows: ROWS[table], format: 'json' })

/** How time and memory grow with the number of rows and with their width. */
export async function* scale({ db, rounds }) {
  const peakFor = (table) => () =>
    withServer(db, [], ({ origin, peakMb }) => whole(origin, table)().then(peakMb))
  const growth = (search) =>
    withServer(db, [], ({ origin }) =>
      paired(rounds, {
        all: whole(origin, 'flights', search),
        tenth: whole(origin, 'flights_tenth', search),
      }),
    )

  yield figure('Ten times the rows: time', (await growth('')).ratio('all', 'tenth'), '×', {
    most: 13,
  })
  const memory = await paired(rounds, {
    all: peakFor('flights'),
    tenth: peakFor('flights_tenth'),
    widening: peakFor('widening'),
    fat: peakFor('fat'),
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
