/** Why a stream broke after its first byte. */
export interface Failure {
  code: string
  message: string
  requestId: string
}

/** Not JSON, and not the start of any JSON. */
export function failureText({ code, requestId }: Failure): string {
  return `!rowstream-error code=${code} request=${requestId.replace(/[^\w.-]/g, '_')}`
}

/** The code and request id in the remains of a broken stream. */
export function findFailure(rest: string): { code: string; requestId: string } | undefined {
  const match = /!rowstream-error code=(\w+) request=([\w.-]*)$/.exec(rest.slice(-500))
  return match ? { code: match[1], requestId: match[2] } : undefined
}
