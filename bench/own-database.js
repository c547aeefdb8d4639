import pg from 'pg'

/** Calls `use` with the URL of a database that holds only what `statements` make, and drops it afterwards. */
export async function withOwnDatabase({ db, client }, name, statements, use) {
  const url = Object.assign(new URL(db), { pathname: `/${name}` }).href
  await client.query(`drop database if exists ${name} with (force)`)
  await client.query(`create database ${name}`)
  try {
    const own = new pg.Client(url)
    await own.connect()
    try {
      for (const statement of statements) await own.query(statement)
    } finally {
      await own.end()
    }
    return await use(url)
  } finally {
    await client.query(`drop database ${name} with (force)`)
  }
}
