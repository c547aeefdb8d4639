// The detector's models take tens of megabytes, and few uploads need them. Only CommonJS can load a
// package late, at once, and in a way that a bundler follows.

interface Detector {
  detect(sample: Buffer): { encoding: string | null; confidence: number }
}

function loadDetector(): Detector {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  return require('jschardet') as Detector
}

export = loadDetector
