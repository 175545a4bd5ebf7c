// The history of a file store: files of lines named `<lane>-<number>.txt`, of which the oldest are removed whole.

import { appendFile, open, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { createFolder, realDisk } from '../file/disk.js';
import { type HistoryRecord, type HistoryStorage, type Lane, lineOf, type RecordQuery, recordOf } from './storage.js';

const FOLDER_NAME = 'history-v1';
const FILE_NAME = /^(events|repairs|erased)-(\d{10})\.txt$/;
const FILE_BYTES = 512 * 1024;
/** A file is removed when its newest record is too old, so it must not span much time. */
const FILE_SPAN_MS = 3_600_000;
const FILES_PER_LANE_MIN = 16;
const NEWLINE = 10;

interface HistoryFile {
  readonly path: string;
  bytes: number;
  writtenAtMs: number;
  /** Only while it takes records. A file of an earlier run takes none, since a crash may have torn its last line. */
  openedAtMs?: number;
}

function matches({ id, transactionId, json }: HistoryRecord, query: RecordQuery): boolean {
  const isInRange = id >= query.fromId && id < query.toId;
  const isOfTransaction = (query.transactionId ?? transactionId) === transactionId;
  return isInRange && isOfTransaction && query.containing.every((text) => json.includes(text));
}

/** The whole lines that hold `text`. Searching the bytes is many times quicker than decoding each line. */
function* linesWith(content: Buffer, text: string): Generator<string> {
  for (let at = content.indexOf(text); at >= 0; ) {
    const end = content.indexOf(NEWLINE, at);
    if (end < 0) return;
    yield content.toString('latin1', content.lastIndexOf(NEWLINE, at) + 1, end);
    at = content.indexOf(text, end + 1);
  }
}

/** Reads into `buffer` if it is large enough, so that a search does not leave the whole history behind as garbage. */
async function readInto(buffer: Buffer, { path, bytes }: HistoryFile): Promise<Buffer> {
  const target = bytes <= buffer.length ? buffer : Buffer.allocUnsafe(bytes);
  try {
    const handle = await open(path, 'r');
    const { bytesRead } = await handle.read(target, 0, bytes, 0).finally(() => handle.close());
    return target.subarray(0, bytesRead);
  } catch (error) {
    // It was trimmed meanwhile.
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return target.subarray(0, 0);
    throw error;
  }
}

export class FileStorage implements HistoryStorage {
  /** Oldest first. */
  private readonly files: Record<Lane, HistoryFile[]> = { events: [], repairs: [], erased: [] };
  private lastNumber = 0;

  private constructor(private readonly folder: string) {}

  /** `logFolder` is the file store's, which has locked it against other processes. */
  static async open(logFolder: string): Promise<FileStorage> {
    const storage = new FileStorage(join(logFolder, FOLDER_NAME));
    await createFolder(storage.folder);
    for (const name of (await readdir(storage.folder)).sort()) {
      const [, lane, number] = FILE_NAME.exec(name) ?? [];
      if (lane === undefined) continue;
      const path = join(storage.folder, name);
      const { size, mtimeMs } = await stat(path);
      storage.files[lane as Lane].push({ path, bytes: size, writtenAtMs: mtimeMs });
      storage.lastNumber = Math.max(storage.lastNumber, Number(number));
    }
    return storage;
  }

  async append(lane: Lane, records: readonly HistoryRecord[]): Promise<void> {
    const text = records.map((record) => `${lineOf(record)}\n`).join('');
    const file = this.fileToWrite(lane);
    // Events are not synced: that would compete with the log for the disk.
    const isSynced = lane !== 'events';
    try {
      await appendFile(file.path, text, { mode: 0o600, flush: isSynced });
      if (isSynced) await realDisk(this.folder).syncFolder();
      file.bytes += text.length;
      file.writtenAtMs = Date.now();
    } catch (error) {
      // Part of a line may be there.
      file.openedAtMs = undefined;
      if (file.bytes === 0) await this.removeFile(lane, file);
      throw error;
    }
  }

  async find(lane: Lane, query: RecordQuery): Promise<HistoryRecord[]> {
    const text = query.transactionId === undefined ? (query.containing[0] ?? '{') : ` ${query.transactionId} {`;
    const buffer = Buffer.allocUnsafe(2 * FILE_BYTES);
    const found: HistoryRecord[] = [];
    for (const file of this.files[lane].toReversed()) {
      // One file more than is needed, since records are not written in exactly the order of their times.
      const isLast = found.length >= query.limit;
      for (const line of linesWith(await readInto(buffer, file), text)) {
        const record = recordOf(line);
        if (matches(record, query)) found.push(record);
      }
      if (isLast) break;
    }
    return found;
  }

  async trim(lane: Lane, beforeMs: number, bytesMax: number): Promise<void> {
    let bytes = this.files[lane].reduce((sum, file) => sum + file.bytes, 0);
    const newest = this.files[lane].at(-1);
    // Under a small limit, a file of the usual size would take most of the lane with it.
    if (newest && newest.bytes > bytesMax / FILES_PER_LANE_MIN) newest.openedAtMs = undefined;
    for (const file of [...this.files[lane]]) {
      if (bytes <= bytesMax && file.writtenAtMs >= beforeMs) return;
      await this.removeFile(lane, file);
      bytes -= file.bytes;
    }
  }

  async close(): Promise<void> {}

  private fileToWrite(lane: Lane): HistoryFile {
    const [last, nowMs] = [this.files[lane].at(-1), Date.now()];
    if (last?.openedAtMs !== undefined && last.bytes < FILE_BYTES && nowMs - last.openedAtMs < FILE_SPAN_MS)
      return last;
    const path = join(this.folder, `${lane}-${`${++this.lastNumber}`.padStart(10, '0')}.txt`);
    const file = { path, bytes: 0, writtenAtMs: nowMs, openedAtMs: nowMs };
    this.files[lane].push(file);
    return file;
  }

  private async removeFile(lane: Lane, file: HistoryFile): Promise<void> {
    await rm(file.path, { force: true });
    this.files[lane] = this.files[lane].filter((other) => other !== file);
  }
}
