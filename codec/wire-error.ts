export type WireErrorCode =
  | 'BAD_MAGIC'
  | 'BAD_FRAME'
  | 'FRAME_TOO_LARGE'
  | 'TRUNCATED'
  | 'BAD_VALUE'
  | 'UNKNOWN_TYPE'
  | 'UNSUPPORTED_FORMAT'
  | 'LIMIT';

/** Bytes that are not a message we accept, or a message that does not fit the wire. */
export class WireError extends Error {
  constructor(
    readonly code: WireErrorCode,
    message: string,
  ) {
    super(message);
  }
}
