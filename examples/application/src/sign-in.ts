import type { FastifyRequest } from 'fastify'
import type { Kysely } from 'kysely'
import { asRole } from 'rowstream'
import { type Database, db } from './database.js'

/** The database as the customer whose token the request has. The policy in schema.sql applies. */
export async function signIn(request: FastifyRequest): Promise<Kysely<Database>> {
  const token = request.headers.authorization?.replace(/^Bearer /, '') ?? ''
  const customer = await db
    .selectFrom('customers')
    .select('id')
    .where('token', '=', token)
    .executeTakeFirst()
  if (!customer) throw Object.assign(new Error('The token is not known.'), { statusCode: 401 })
  return asRole(db, { role: 'example_customer', claims: { sub: customer.id } })
}
