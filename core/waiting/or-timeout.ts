/** What `awaited` gives, or nothing if it takes longer than `ms`. */
export async function orTimeout<T>(awaited: Promise<T>, ms: number): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined
  try {
    return await Promise.race([
      awaited,
      new Promise<undefined>((resolve) => {
        timer = setTimeout(resolve, ms, undefined)
      }),
    ])
  } finally {
    clearTimeout(timer)
  }
}
