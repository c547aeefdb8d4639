import t from 'tap'
import { needNode } from '../support/other-versions.js'

const node = needNode(24)
for (const file of [
  'test/plugin/compression.test.js',
  'test/plugin/large-bodies.test.js',
  'test/system/zstd-readers.js',
]) {
  await t.spawn(node, [file], {}, `${file} on Node 24`)
}
