import { SignJWT } from 'jose'
import { ROWS } from '../data.js'
import { figure } from '../figures.js'
import { paired } from '../paired.js'
import { download, secondsFor, withPeers, withServer } from '../processes.js'

const SECRET = 'a secret for the benchmark and no more'

/** Whole tables, beside each peer. */
export async function* tables({ db, rounds, bars }) {
  const token = await new SignJWT({ role: 'reader' })
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(SECRET))
  const key = 'X-API-Key: bench'
  for (const name of ['flights', 'wide']) {
    yield* await withPeers(db, (peers) =>
      withServer(db, ['--api-key', 'bench', '--jwt-secret', SECRET], async ({ origin, peakMb }) => {
        const url = (format) => `${origin}/tables/${name}?_format=${format}`
        const peer = (way) => secondsFor(`${peers.origin}/${way}/${name}`)
        const { ratio, median } = await paired(rounds, {
          stream: peer('query-stream'),
          copyJson: peer('copy-json'),
          json: secondsFor(url('json'), key),
          floor: peer('copy-binary'),
          ndjson: secondsFor(url('ndjson'), key),
          jwt: secondsFor(url('ndjson'), `Authorization: Bearer ${token}`),
          csv: secondsFor(url('csv'), key),
          copyCsv: peer('copy-csv'),
        })
        const memory = peakMb()
        const packed = await paired(
          rounds,
          Object.fromEntries(
            ['identity', 'gzip', 'br'].map((coding) => [
              coding,
              secondsFor(url('ndjson'), key, `Accept-Encoding: ${coding}`),
            ]),
          ),
        )
        const size = async (coding) =>
          (await download(url('ndjson'), key, `Accept-Encoding: ${coding}`)).bytes
        const plain = await size('identity')
        const shrink = { gzip: plain / (await size('gzip')), br: plain / (await size('br')) }
        bars[`${name}, ${ROWS[name].toLocaleString('en')} rows`] = {
          'Rowstream, NDJSON': median('ndjson'),
          'Rowstream, NDJSON with gzip': packed.median('gzip'),
          'binary COPY (no JSON)': median('floor'),
          'COPY row_to_json': median('copyJson'),
          'pg-query-stream': median('stream'),
        }
        return [
          ...[
            ['ndjson', 'NDJSON'],
            ['json', 'JSON array'],
          ].flatMap(([format, label]) => [
            figure(
              `${name}, ${label}: speed against pg-query-stream`,
              ratio('stream', format),
              '×',
              { least: 6 },
            ),
            figure(
              `${name}, ${label}: speed against \`COPY row_to_json\``,
              ratio('copyJson', format),
              '×',
              { least: 2.8 },
            ),
            figure(`${name}, ${label}: time against binary \`COPY\``, ratio(format, 'floor'), '×', {
              most: 1.3,
            }),
          ]),
          figure(`${name}: time with a JWT role against without`, ratio('jwt', 'ndjson'), '×', {
            most: 1.1,
          }),
          figure(`${name}, CSV: time against \`COPY … csv\``, ratio('csv', 'copyCsv'), '×', {
            most: 1.2,
          }),
          ...['gzip', 'br'].map((coding) =>
            figure(
              `${name}: time with ${coding} (${shrink[coding].toFixed(1)}× smaller) against without`,
              packed.ratio(coding, 'identity'),
              '×',
            ),
          ),
          figure(`${name}: peak RSS`, memory, ' MB', { most: 150 }),
        ]
      }),
    )
  }
}
