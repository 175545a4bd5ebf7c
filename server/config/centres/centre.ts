import type { Notice } from '../notice.js';

/** Nothing waits for the answer but start-up, so a slow one is better than none. */
export const READ_TIMEOUT_MS = 15_000;

export interface Centre {
  /** How it is named to the operator, without secrets. */
  readonly origin: string;
  /** The name of the whole document. */
  readonly documentName: string;
  /** What the reads so far have shown that the operator should know. */
  readonly notices?: readonly Notice[];
  /** Called first. Nothing if the centre says that it has no such document; any doubt is a rejection. */
  readDocument(): Promise<Buffer | undefined>;
  /** The same for one key. */
  readEntry(key: string): Promise<Buffer | undefined>;
  close?(): Promise<void>;
}

export interface CentreContent {
  /** How the centre is named to the operator. */
  readonly origin: string;
  /** The whole document, if the centre has one. It is consulted before `entries`. */
  readonly document?: { readonly name: string; readonly format: 'properties' | 'yaml'; readonly bytes: Buffer };
  /** The per-key entries that exist. */
  readonly entries: ReadonlyMap<string, string>;
  readonly notices?: readonly Notice[];
  /** The centre was out of reach, and this is its last good copy. */
  readonly isCopy?: true;
}
