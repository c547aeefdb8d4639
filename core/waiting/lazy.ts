/** Calls `load` when its result is first wanted. Each `import()` takes a while, even a repeat. */
export function lazy<T>(load: () => Promise<T>): () => Promise<T> {
  let loading: Promise<T> | undefined
  return () => {
    loading ??= load()
    return loading
  }
}
