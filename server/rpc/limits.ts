// The bounds on what clients can make this process hold. docs/limits.md states them for operators.

const MiB = 1024 * 1024;

export const UNREGISTERED_FRAME_BYTES_MAX = 1 * MiB;
/** Unread input and unsent output of all connections together. Beyond it, the one that holds the most is closed. */
export const BUFFERED_BYTES_MAX = 128 * MiB;
/** With this much unsent, a connection is no longer read. */
export const UNSENT_BYTES_PAUSE = 1 * MiB;
/** With this much unsent, a connection gets no more phase-two calls. */
export const UNSENT_BYTES_BUSY = 8 * MiB;
export const UNSENT_SECONDS_MAX = 10;
export const SILENT_SECONDS_MAX = 15;
export const PARTIAL_FRAME_SECONDS_MAX = 30;

/** Frames that wait behind a body of the same connection while it is decompressed. Beyond either, reading pauses. */
export const BACKLOG_FRAMES_MAX = 1024;
export const BACKLOG_BYTES_MAX = 1 * MiB;
/** A body is small if it is within the first limit as it arrives, and within the second once it is decompressed. */
export const SMALL_COMPRESSED_BYTES_MAX = MiB / 16;
export const SMALL_BODY_BYTES_MAX = MiB / 4;
/** A small body that expands further leaves the event loop, so that the work there is in step with the bytes read. */
export const INLINE_EXPANSION_MAX = 16;
/** A small body that takes longer starts again as a large one. */
export const SMALL_BODY_MS_MAX = 500;
export const LARGE_BODY_MS_MAX = 10_000;

export const REQUESTS_RUNNING_MAX = 4096;
export const REQUEST_BYTES_RUNNING_MAX = 32 * MiB;
export const REQUESTS_RUNNING_PER_CONNECTION_MAX = 1024;
export const REQUESTS_QUEUED_PER_CONNECTION_MAX = 1024;
export const REQUEST_BYTES_QUEUED_MAX = 64 * MiB;

/** Phase-two calls that wait for room in a window: in all, and for the same windows. */
export const CALLS_QUEUED_MAX = 100_000;
export const CALLS_QUEUED_PER_QUEUE_MAX = 20_000;
/** Branches of which it is remembered who failed at them, and how many RMs for each. */
export const FAILING_BRANCHES_MAX = 200_000;
export const FAILED_RMS_PER_BRANCH_MAX = 16;
/** Answers to other nodes' calls that are being written to the store. */
export const RELAYED_ANSWERS_MAX = 4096;

export const IDS_WITH_COMMAS_MAX = 512;
export const FORMER_OWNERS_MAX = 50_000;
export const RESOURCE_LISTS_PER_CONNECTION_MAX = 1000;
export const RESOURCES_PER_CONNECTION_MAX = 10_000;
export const RESOURCE_CHARS_PER_CONNECTION_MAX = 2 * MiB;
