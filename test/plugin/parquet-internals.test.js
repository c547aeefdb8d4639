// The Parquet encoder calls three functions that hyparquet-writer does not document. Each is pinned
// here by what a reader makes of its bytes.
import { parquetMetadata, snappyUncompress } from 'hyparquet'
import { ByteWriter } from 'hyparquet-writer'
import { writePageHeader } from 'hyparquet-writer/src/datapage.js'
import { writeMetadata } from 'hyparquet-writer/src/metadata.js'
import { snappyCompress } from 'hyparquet-writer/src/snappy.js'
import t from 'tap'

function written(write, value) {
  const writer = new ByteWriter()
  write(writer, value)
  return Buffer.from(writer.getBytes())
}

t.test('snappyCompress gives a raw Snappy block', async (t) => {
  const body = Buffer.from('a row, '.repeat(20_000))
  const restored = Buffer.alloc(body.length)
  snappyUncompress(snappyCompress(body), restored)
  t.ok(restored.equals(body))
})

t.test("writePageHeader gives Thrift's compact form of the header, and no more", async (t) => {
  const hex = (header) =>
    written(writePageHeader, {
      uncompressed_page_size: 9,
      compressed_page_size: 7,
      ...header,
    }).toString('hex')
  const data_page_header = {
    num_values: 3,
    encoding: 'RLE_DICTIONARY',
    definition_level_encoding: 'RLE',
    repetition_level_encoding: 'RLE',
  }
  t.equal(hex({ type: 'DATA_PAGE', data_page_header }), '15001512150e2c15061510150615060000')
  const dictionary_page_header = { num_values: 3, encoding: 'PLAIN' }
  t.equal(hex({ type: 'DICTIONARY_PAGE', dictionary_page_header }), '15041512150e4c150615000000')
})

t.test('writeMetadata gives the footer and its length, and encodes the bounds', async (t) => {
  const meta_data = {
    type: 'INT64',
    encodings: ['RLE', 'PLAIN'],
    path_in_schema: ['id'],
    codec: 'SNAPPY',
    num_values: 3n,
    total_uncompressed_size: 40n,
    total_compressed_size: 30n,
    data_page_offset: 4n,
    statistics: { null_count: 1n, min_value: -5n, max_value: 2n ** 60n },
  }
  const metadata = {
    version: 2,
    created_by: 'rowstream',
    schema: [
      { name: 'schema', num_children: 1 },
      { name: 'id', type: 'INT64', repetition_type: 'OPTIONAL' },
    ],
    num_rows: 3n,
    row_groups: [{ columns: [{ file_offset: 0n, meta_data }], num_rows: 3n, total_byte_size: 40n }],
  }
  const footer = written(writeMetadata, metadata)
  t.equal(footer.readUInt32LE(footer.length - 4), footer.length - 4)
  const file = new Uint8Array(Buffer.concat([Buffer.from('PAR1'), footer, Buffer.from('PAR1')]))
  t.hasStrict(parquetMetadata(file.buffer), metadata)
})
