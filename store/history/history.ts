import { randomBytes } from 'node:crypto';
import { type Clock, causeOf, type Log, type Timer } from '../base/runtime.js';
import type { PageRequest } from '../contract.js';
import { transactionIdOf } from '../ids.js';
import type { HistoryEvent } from './events.js';
import {
  asciiJson,
  type HistoryRecord,
  type HistoryStorage,
  LANES,
  type Lane,
  RECORD_OVERHEAD_BYTES,
  timeKey,
} from './storage.js';

const LANE_SHARES: Record<Lane, number> = { events: 3 / 4, repairs: 1 / 8, erased: 1 / 8 };
/** For each lane. While the storage is slow or down, further events are dropped. */
const QUEUED_BYTES_MAX = 8 * 1024 * 1024;
const BATCH_BYTES = 128 * 1024;
const BATCH_DELAY_MS = 100;
const RETRY_DELAY_MS = 2000;
const TRIM_PERIOD_MS = 10 * 60_000;
/** A lane is trimmed to `TRIMMED_TO` of its limit each time this node has written `TRIM_EVERY` of it. */
const TRIM_EVERY = 1 / 16;
const TRIMMED_TO = 3 / 4;
const WAIT_MS_MAX = 3000;

export interface HistoryLimits {
  readonly retentionMs: number;
  readonly bytesMax: number;
}

/** Texts match exactly, and times are inclusive. */
export interface HistoryFilter {
  readonly xid?: string;
  readonly transactionId?: bigint;
  readonly branchId?: bigint;
  readonly kind?: HistoryEvent['kind'];
  readonly applicationId?: string;
  readonly name?: string;
  readonly table?: string;
  readonly pk?: string;
  readonly fromMs?: number;
  readonly toMs?: number;
}

export interface HistoryPage {
  /** Newest first. */
  readonly events: readonly HistoryEvent[];
  readonly hasMore: boolean;
}

interface LaneQueue {
  readonly records: HistoryRecord[];
  queuedBytes: number;
  untrimmedBytes: number;
}

const laneOf = (kind: HistoryEvent['kind']): Lane =>
  kind === 'snapshot' ? 'erased' : kind === 'repair' ? 'repairs' : 'events';
const sizeOf = ({ json }: HistoryRecord): number => json.length + RECORD_OVERHEAD_BYTES;

function parsed({ json }: HistoryRecord): HistoryEvent[] {
  try {
    return [JSON.parse(json)];
  } catch {
    return []; // A power cut can garble the last lines of a file.
  }
}

/** Takes events without making anyone wait, writes them in batches, and keeps the storage within its limits. */
export class History {
  /** Events that the full queue had no room for. */
  dropped = 0;
  private readonly queues: Record<Lane, LaneQueue> = {
    events: { records: [], queuedBytes: 0, untrimmedBytes: 0 },
    repairs: { records: [], queuedBytes: 0, untrimmedBytes: 0 },
    erased: { records: [], queuedBytes: 0, untrimmedBytes: 0 },
  };
  /** Keeps ids apart among nodes and runs. Digits and small letters sort alike in every collation. */
  private readonly idSuffix = randomBytes(4).toString('hex');
  private lastSequence = 0;
  private writing: Promise<boolean> | undefined;
  private writeTimer: Timer | undefined;
  private trimTimer: Timer | undefined;
  private isTrimDue = false;

  constructor(
    private readonly storage: HistoryStorage,
    private readonly limits: HistoryLimits,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.trimSoon();
  }

  /** Tells whether there was room for it. */
  add(event: HistoryEvent): boolean {
    const queue = this.queues[laneOf(event.kind)];
    if (queue.queuedBytes >= QUEUED_BYTES_MAX) {
      this.dropped++;
      this.log.summarise('Dropped an event: the history is too far behind', { xid: event.xid, kind: event.kind });
      return false;
    }
    // A repair is added when it ends, but comes before the events that it caused in its first millisecond.
    const order = `${event.kind === 'repair' ? 0 : 1}${(++this.lastSequence).toString(16).padStart(10, '0')}`;
    const id = `${timeKey(event.atMs)}${order}${this.idSuffix}`;
    const record = { id, transactionId: `${transactionIdOf(event.xid) ?? 0}`, json: asciiJson(event) };
    queue.records.push(record);
    queue.queuedBytes += sizeOf(record);
    this.writeAfter(BATCH_DELAY_MS);
    return true;
  }

  /** For events of one kind. Tells whether all of them are now stored, and not so many that trimming takes some. */
  async save(events: readonly HistoryEvent[]): Promise<boolean> {
    const lane = laneOf(events[0]?.kind ?? 'repair');
    const queue = this.queues[lane];
    const bytesBefore = queue.queuedBytes;
    const areQueued = events.every((event) => this.add(event));
    const fit = queue.queuedBytes - bytesBefore <= this.bytesMaxOf(lane) * TRIM_EVERY;
    const last = queue.records.at(-1);
    await this.flush();
    return areQueued && fit && !queue.records.includes(last as HistoryRecord);
  }

  async find(filter: HistoryFilter, { offset, limit }: PageRequest): Promise<HistoryPage> {
    const { xid, kind, applicationId, name, table, pk, fromMs = 0, toMs = Number.MAX_SAFE_INTEGER } = filter;
    // A quote inside a value is escaped, so `"name":"x"` can only be that field.
    const fields = Object.entries({ branchId: filter.branchId?.toString(), pk, table, name, applicationId, xid, kind });
    const query = {
      fromId: timeKey(Math.max(fromMs, this.clock.now() - this.limits.retentionMs)),
      toId: timeKey(toMs + 1),
      transactionId: (xid === undefined ? filter.transactionId : (transactionIdOf(xid) ?? 0))?.toString(),
      containing: fields.flatMap(([field, value]) => (value === undefined ? [] : `"${field}":${asciiJson(value)}`)),
      limit: offset + limit + 1,
    };
    await this.flush();
    const found = await Promise.all((kind ? [laneOf(kind)] : LANES).map((lane) => this.storage.find(lane, query)));
    const distinct = [...new Map(found.flat().map((record) => [record.id, record])).values()];
    const newestFirst = distinct.sort((a, b) => (a.id < b.id ? 1 : -1));
    return {
      events: newestFirst.slice(offset, offset + limit).flatMap(parsed),
      hasMore: distinct.length > offset + limit,
    };
  }

  async close(): Promise<void> {
    await this.flush();
    this.writeTimer?.cancel();
    this.trimTimer?.cancel();
    await this.storage.close();
  }

  /** Writes what is queued, but waits only a few seconds for that. */
  private flush(): Promise<void> {
    return new Promise((resolve) => {
      const timer = this.clock.after(WAIT_MS_MAX, resolve);
      void this.write().then(() => {
        timer.cancel();
        resolve();
      });
    });
  }

  private writeAfter(delayMs: number): void {
    this.writeTimer ??= this.clock.after(delayMs, () => {
      this.writeTimer = undefined;
      void this.write();
    });
  }

  /** One at a time. What is added meanwhile is written too, before this resolves. */
  private write(): Promise<boolean> {
    this.writing ??= this.writeAll()
      .catch((error) => {
        this.log.summarise('Cannot write the history; trying again', { cause: causeOf(error) });
        this.writeAfter(RETRY_DELAY_MS);
        return false;
      })
      .then((succeeded) => {
        this.writing = undefined;
        return succeeded && this.nextLane() ? this.write() : succeeded;
      });
    return this.writing;
  }

  /** Events last: an operator is waiting for the others. */
  private nextLane(): Lane | undefined {
    return LANES.findLast((lane) => this.queues[lane].records.length > 0);
  }

  private async writeAll(): Promise<true> {
    for (let lane = this.nextLane(); lane !== undefined; lane = this.nextLane()) await this.writeBatch(lane);
    if (this.isTrimDue) {
      this.isTrimDue = false;
      for (const lane of LANES) await this.trim(lane);
    }
    return true;
  }

  private async writeBatch(lane: Lane): Promise<void> {
    const queue = this.queues[lane];
    let [count, bytes] = [0, 0];
    for (const record of queue.records) {
      if (bytes >= BATCH_BYTES) break;
      count++;
      bytes += sizeOf(record);
    }
    await this.storage.append(lane, queue.records.slice(0, count));
    queue.records.splice(0, count);
    queue.queuedBytes -= bytes;
    queue.untrimmedBytes += bytes;
    if (queue.untrimmedBytes >= this.bytesMaxOf(lane) * TRIM_EVERY) await this.trim(lane);
  }

  private async trim(lane: Lane): Promise<void> {
    await this.storage.trim(lane, this.clock.now() - this.limits.retentionMs, this.bytesMaxOf(lane) * TRIMMED_TO);
    this.queues[lane].untrimmedBytes = 0;
  }

  private trimSoon(): void {
    this.isTrimDue = true;
    this.writeAfter(BATCH_DELAY_MS);
    this.trimTimer = this.clock.after(TRIM_PERIOD_MS, () => this.trimSoon());
  }

  private bytesMaxOf(lane: Lane): number {
    return this.limits.bytesMax * LANE_SHARES[lane];
  }
}
