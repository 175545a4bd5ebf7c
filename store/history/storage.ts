// Where the history and the nodes' notes are kept: beside the transactions, but never on their connection or in their
// log. test/store/history.test.js runs the same cases on each implementation.

/**
 * Each lane has its own share of the size limit. So a flood of failures cannot push out the repairs, and retrying them
 * all cannot push out the record of what was erased, which is the only one.
 */
export const LANES = ['events', 'repairs', 'erased'] as const;
export type Lane = (typeof LANES)[number];

export interface HistoryRecord {
  /** Unique. It starts with `timeKey` of its time, so ids sort by age. */
  readonly id: string;
  /** The id in its xid, by which a timeline is found. */
  readonly transactionId: string;
  /** ASCII only, so that any database can hold it and its length is its size. */
  readonly json: string;
}

export interface RecordQuery {
  /** Ids from `fromId` up to, but not including, `toId`. */
  readonly fromId: string;
  readonly toId: string;
  readonly transactionId?: string;
  /** Texts that must all occur in the JSON. */
  readonly containing: readonly string[];
  readonly limit: number;
}

export interface HistoryStorage {
  /** Safe to repeat. When it resolves, `events` survive this process, and the other lanes what transactions do. */
  append(lane: Lane, records: readonly HistoryRecord[]): Promise<void>;
  /** The newest records that match, in any order. There may be more than `limit`, and some twice. */
  find(lane: Lane, query: RecordQuery): Promise<HistoryRecord[]>;
  /** Removes the records from before `beforeMs`, and then the oldest until the rest take at most `bytesMax`. */
  trim(lane: Lane, beforeMs: number, bytesMax: number): Promise<void>;
  close(): Promise<void>;
}

/** A note that is not posted again for this long is removed. */
export const NOTE_LIFE_MS = 10 * 60_000;

/** Small texts that the nodes of a shared store leave for one another, since they may have no other way to talk. */
export interface NoticeBoard {
  /** Posts `notes`, each replacing the one of its name. Then reads those whose name starts with `prefix`. */
  exchange(notes: ReadonlyMap<string, string>, prefix: string): Promise<Map<string, string>>;
}

/** What a database spends on a record beside its text: its key, the indexes and slack in pages. */
export const RECORD_OVERHEAD_BYTES = 400;

const TIME_DIGITS = 14;

export const timeKey = (ms: number): string =>
  `${Math.min(Math.max(0, Math.floor(ms)), 10 ** TIME_DIGITS - 1)}`.padStart(TIME_DIGITS, '0');

export const asciiJson = (value: unknown): string =>
  JSON.stringify(value).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** How the file store and Redis keep a record. */
export const lineOf = ({ id, transactionId, json }: HistoryRecord): string => `${id} ${transactionId} ${json}`;

export function recordOf(line: string): HistoryRecord {
  const [id = '', transactionId = ''] = line.split(' ', 2);
  return { id, transactionId, json: line.slice(id.length + transactionId.length + 2) };
}
