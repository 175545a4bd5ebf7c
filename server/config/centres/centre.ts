/** Nothing is running yet, so a slow answer is better than none. */
export const READ_TIMEOUT_MS = 15_000;

export interface Centre {
  /** How it is named to the operator, without secrets. */
  readonly origin: string;
  /** The name of the whole document. */
  readonly documentName: string;
  /** Called first. Nothing if the centre says that it has no such document; any doubt is a rejection. */
  readDocument(): Promise<Buffer | undefined>;
  /** The same for one key. */
  readEntry(key: string): Promise<Buffer | undefined>;
  close?(): Promise<void>;
}
