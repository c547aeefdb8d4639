// What `require('rowstream')` loads. It gives the same module as `import` does, and tells it of the
// copy of Kysely that the application's own `require` gets, which a bundle would otherwise hide.
import kysely = require('kysely')
import copies = require('../db/kysely/kysely-copies.js')
import rowstream = require('./index.js')

// To TypeScript, the classes of the two copies are unrelated.
copies.kyselyCopies.push(kysely as never)

export = rowstream
