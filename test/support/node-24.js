import { findNode } from './other-versions.js'

/** The path of Node 24, from NODE_24_BIN or from where .ci/run installs it. Undefined without one. */
export const node24 = () => findNode(24)
