const NAME = 'rowstream credential'

/** The key or token, kept until the tab is closed and never put in a URL. */
export const credential = {
  get: (): string => sessionStorage.getItem(NAME) ?? '',
  set: (value: string): void => sessionStorage.setItem(NAME, value.trim()),
}
