// The limits on what all streams of a process share. Together they bound its memory, however many
// requests it serves.

const KB = 1024
const MB = 1024 * KB

/** The pages of all keyset reads, which each get an equal share. */
export const PAGES_BYTES = 48 * MB

/** Used slabs of each size that are kept for the next rows. */
export const SPARE_SLABS = 192

/** The same for large slabs, while there are so many streams that they take small ones. */
export const SPARE_LARGE_SLABS_IN_A_CROWD = 16

/** The buffer in which wide rows are encoded. A larger one is not kept. */
export const WIDE_ROW_BUFFER_BYTES = 4 * MB

/** The buffer that all of Rowstream's own database sockets read into. */
export const SOCKET_BUFFER_BYTES = 256 * KB

/** Compiled row encoders that are kept, and as many decoders. */
export const COMPILED_ROW_FUNCTIONS = 200

/** For gzip, and again for brotli: as many as Node has threads to run them on, by default. */
export const SHARED_COMPRESSORS = 4

/** A zstd body has a compressor to itself. Further responses get another encoding. */
export const ZSTD_COMPRESSORS = 16

/** While the buffers of all Parquet files take more than this, their row groups are small. */
export const PARQUET_BYTES = 64 * MB

/** The results of all watches, unless the option `maxWatchTotalBytes` says otherwise. */
export const WATCH_RESULTS_BYTES = 128_000_000
