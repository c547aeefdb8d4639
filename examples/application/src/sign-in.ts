import type { FastifyRequest } from 'fastify'
import type { Kysely } from 'kysely'
import { asRole } from 'rowstream'
import { type Database, db } from './database.js'

interface Customer {
  id: number
  /** The database as this customer. The policy in schema.sql applies. */
  db: Kysely<Database>
}

/** The token is in a header, or in a cookie, because a download link cannot set a header. */
export async function signIn({ headers }: FastifyRequest): Promise<Customer> {
  const cookie = headers.cookie?.match(/(?:^|; )token=([^;]*)/)?.[1]
  const token = headers.authorization?.replace(/^Bearer /, '') ?? cookie ?? ''
  const customer = await db
    .selectFrom('customers')
    .select('id')
    .where('token', '=', token)
    .executeTakeFirst()
  if (!customer) throw Object.assign(new Error('The token is not known.'), { statusCode: 401 })
  const { id } = customer
  return { id, db: asRole(db, { role: 'example_customer', claims: { sub: id } }) }
}
