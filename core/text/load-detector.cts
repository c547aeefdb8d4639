// The detector's models take tens of megabytes, and few uploads need them. Only CommonJS can load a
// file late, at once, and in a way that a bundler follows. scripts/build-detector.js puts it there.

interface Detector {
  detect(sample: Buffer): { encoding: string | null; confidence: number }
}

function loadDetector(): Detector {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  return require('../../vendor/jschardet.cjs') as Detector
}

export = loadDetector
