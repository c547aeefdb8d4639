import { readFileSync } from 'node:fs'
import pg from 'pg'
import { parametersOf } from './connection-url.js'
import { hasCode, shown } from '../../core/errors.js'
import type { PoolExecutor } from './executor.js'

const TLS_FILES = ['sslrootcert', 'sslcert', 'sslkey']
const UNTRUSTED_CERTIFICATE = /SELF_SIGNED_CERT|^UNABLE_TO_(VERIFY_LEAF_SIGNATURE|GET_ISSUER_CERT)/
const SKIP_VERIFYING = 'sslmode=no-verify, which encrypts but does not check who answers'

/** Throws, in one line without a password, why the executor cannot reach its database. */
export async function checkConnection(executor: PoolExecutor): Promise<void> {
  const { config } = executor.pool
  checkTlsFiles(config.connectionString ?? '')
  try {
    await executor.run([])
  } catch (error) {
    const { host, port, database = '', user = '' } = new pg.Client(config)
    const cause = rootCause(error)
    const problem =
      `Cannot use the database ${shown(database)} at ${host}:${port} as ${shown(user)}: ` +
      explain(cause)
    throw new Error(problem, { cause: error })
  }
}

function checkTlsFiles(url: string): void {
  const parameters = parametersOf(url)
  for (const name of TLS_FILES) {
    const file = parameters.get(name)
    if (!file) continue
    try {
      readFileSync(file)
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException
      throw new Error(
        `The file ${JSON.stringify(file)}, which is the database URL's ${name}, ` +
          `cannot be read (${code}).`,
        { cause: error },
      )
    }
  }
}

function rootCause(error: unknown): NodeJS.ErrnoException {
  const cause = hasCode(error, 'DATABASE_UNAVAILABLE', 'DATABASE_ERROR')
    ? (error.cause ?? error)
    : error
  // A name with several addresses fails once for each.
  return (cause instanceof AggregateError ? cause.errors[0] : cause) as NodeJS.ErrnoException
}

/** The cause, and the way out where the driver's words give none. */
function explain({ code = '', message }: NodeJS.ErrnoException): string {
  if (/client password must be a/.test(message)) {
    return (
      'it asks for a password, and none was given. ' +
      'Put it in the URL, in PGPASSWORD or in ~/.pgpass.'
    )
  }
  if (UNTRUSTED_CERTIFICATE.test(code)) {
    return (
      `its certificate is not trusted (${message}). ` +
      'Unlike psql, Rowstream verifies it under sslmode=require and prefer too. ' +
      'Add sslrootcert=FILE to the URL, with the certificate of the server or its authority ' +
      `in PEM form, or use ${SKIP_VERIFYING}.`
    )
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return (
      `its certificate is for another host (${message.trim()}). ` +
      'Connect by the name in the certificate, ' +
      'or check only its authority with uselibpqcompat=true&sslmode=verify-ca&sslrootcert=FILE.'
    )
  }
  if (code === 'CERT_HAS_EXPIRED') {
    return `its certificate has expired. Renew it, or use ${SKIP_VERIFYING}.`
  }
  if (code.startsWith('ERR_OSSL_')) {
    return (
      'its sslcert and sslkey are not a certificate and its unencrypted key in ' +
      `PEM form (${message}).`
    )
  }
  if (/does not support SSL/.test(message)) {
    return (
      'it does not offer TLS. ' +
      'Turn ssl on there, or use sslmode=disable to connect without encryption.'
    )
  }
  if (/pg_hba\.conf.*(no encryption|SSL off)/.test(message)) {
    return `${message}. If it takes only TLS, add sslmode=verify-full to the URL.`
  }
  return `${message}.`
}
