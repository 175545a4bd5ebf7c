// The history in Redis. store/redis/lua/history.lua describes the keys.

import { type Link, listOf } from '../redis/link.js';
import { loadScript } from '../redis/scripts.js';
import {
  type HistoryRecord,
  type HistoryStorage,
  type Lane,
  lineOf,
  NOTE_LIFE_MS,
  type NoticeBoard,
  RECORD_OVERHEAD_BYTES,
  type RecordQuery,
  recordOf,
  timeKey,
} from './storage.js';

const SCRIPT = loadScript('history');
/** A full Redis refuses transactions, so each lane keeps to this share of `maxmemory`, whatever the settings allow. */
const MEMORY_SHARE = 0.03;

export class RedisStorage implements HistoryStorage, NoticeBoard {
  constructor(
    private readonly link: Link,
    /** How many replicas must have a repair's record. */
    private readonly replicas: number,
  ) {}

  async append(lane: Lane, records: readonly HistoryRecord[]): Promise<void> {
    await this.run('append', { lane, lines: records.map(lineOf) }, lane === 'events' ? 0 : this.replicas);
  }

  /** Redis serves nobody while a script runs, so each call looks at a few hundred records only. */
  async find(lane: Lane, query: RecordQuery): Promise<HistoryRecord[]> {
    const found: HistoryRecord[] = [];
    for (let toId: string | undefined = query.toId; toId !== undefined && found.length < query.limit; ) {
      const step: { lines: string[]; nextId?: string } = await this.run('find', { ...query, lane, toId });
      found.push(...listOf(step.lines).map(recordOf));
      toId = step.nextId;
    }
    return found;
  }

  async trim(lane: Lane, beforeMs: number, bytesMax: number): Promise<void> {
    while (await this.run<boolean>('trim', { lane, beforeId: timeKey(beforeMs), bytesMax }));
  }

  async exchange(notes: ReadonlyMap<string, string>, prefix: string): Promise<Map<string, string>> {
    const found = await this.run<[string, string][]>('exchange', { notes: [...notes], prefix, lifeMs: NOTE_LIFE_MS });
    return new Map(listOf(found));
  }

  async close(): Promise<void> {
    this.link.close();
  }

  private run<Result>(operation: string, request: object, replicas = 0): Promise<Result> {
    const base = `${this.link.prefixes.ours}history:`;
    const common = { operation, base, overheadBytes: RECORD_OVERHEAD_BYTES, memoryShare: MEMORY_SHARE };
    return this.link.run(SCRIPT, { ...common, ...request }, replicas);
  }
}
