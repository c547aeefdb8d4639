// What Rowstream and its peers are given alike.
import { SignJWT } from 'jose'

export const POOL_SIZE = 10
export const JWT_SECRET = 'a secret for the benchmark and no more'

const token = await new SignJWT({ role: 'reader' })
  .setProtectedHeader({ alg: 'HS256' })
  .setExpirationTime('1d')
  .sign(Buffer.from(JWT_SECRET))

/** The headers of a request under the role `reader`. */
export const AS_READER = { authorization: `Bearer ${token}` }
