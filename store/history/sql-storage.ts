// The history in one table. The nodes' notes share it, as a lane of their own, so that a DBA has only one to create.

import type { SideLayout, SideTable } from '../sql/side-table.js';
import { listed, textOf } from '../sql/statements.js';
import {
  type HistoryRecord,
  type HistoryStorage,
  type Lane,
  NOTE_LIFE_MS,
  type NoticeBoard,
  RECORD_OVERHEAD_BYTES,
  type RecordQuery,
  timeKey,
} from './storage.js';

export const HISTORY_TABLE: SideLayout = {
  name: 'verdict_history_v1',
  columns:
    'lane VARCHAR(8) NOT NULL, id VARCHAR(120) NOT NULL, transaction_id BIGINT NOT NULL, written_ms BIGINT NOT NULL, ' +
    'bytes INT NOT NULL, body LONGTEXT NOT NULL',
  key: 'PRIMARY KEY (lane, id)',
  indexes: ['transaction_id'],
};

const ROWS_PER_DELETE = 1000;
const NOTES_SWEEP_PERIOD_MS = 60_000;

export class SqlStorage implements HistoryStorage, NoticeBoard {
  private readonly insert: string;
  private notesSweptAtMs = Number.NEGATIVE_INFINITY;

  constructor(private readonly table: SideTable) {
    this.insert = `INSERT INTO ${table.name} (lane, id, transaction_id, written_ms, bytes, body) VALUES `;
  }

  async append(lane: Lane, records: readonly HistoryRecord[]): Promise<void> {
    const rows = records.map((record) => this.rowOf(lane, record));
    await this.table.run(listed(this.insert, rows, this.table.onDuplicate('lane, id')));
  }

  async find(lane: Lane, { fromId, toId, transactionId, containing, limit }: RecordQuery): Promise<HistoryRecord[]> {
    const { name, quote, ask } = this.table;
    const conditions = [
      `lane = '${lane}' AND id >= ${quote(fromId)} AND id < ${quote(toId)}`,
      ...(transactionId === undefined ? [] : [`transaction_id = ${BigInt(transactionId)}`]),
      ...containing.map((text) => `POSITION(${quote(text)} IN body) > 0`),
    ];
    const rows = await ask(
      `SELECT id, transaction_id, body FROM ${name} WHERE ${conditions.join(' AND ')} ORDER BY id DESC LIMIT ${limit}`,
    );
    return rows.map(([id, ofTransaction, body]) => ({
      id: textOf(id),
      transactionId: textOf(ofTransaction),
      json: textOf(body),
    }));
  }

  /** A few rows at a time, so that no statement holds locks, or a replica, for long. */
  async trim(lane: Lane, beforeMs: number, bytesMax: number): Promise<void> {
    const { name, quote, ask } = this.table;
    const inLane = `FROM ${name} WHERE lane = '${lane}'`;
    const [[total, oldestId] = []] = await ask(`SELECT COALESCE(SUM(bytes), 0), MIN(id) ${inLane}`);
    let excess = Number(total) - bytesMax;
    // It goes on from the last id that it saw, so two nodes that trim at once count the same rows as removed.
    let lastId = '';
    const isDue = (id: string): boolean => excess > 0 || id < timeKey(beforeMs);
    for (let hasMore = Number(total) > 0 && isDue(textOf(oldestId)); hasMore; ) {
      const rows = await ask(
        `SELECT id, bytes ${inLane} AND id > ${quote(lastId)} ORDER BY id LIMIT ${ROWS_PER_DELETE}`,
      );
      let due = 0;
      for (const [id, bytes] of rows) {
        if (!isDue(textOf(id))) break;
        [lastId, excess] = [textOf(id), excess - Number(bytes)];
        due++;
      }
      if (due > 0) await ask(`DELETE ${inLane} AND id <= ${quote(lastId)}`);
      hasMore = due === ROWS_PER_DELETE;
    }
  }

  async exchange(notes: ReadonlyMap<string, string>, prefix: string): Promise<Map<string, string>> {
    const { name, quote, onDuplicate, epochMs } = this.table;
    const inLane = `FROM ${name} WHERE lane = 'notes'`;
    const rows = Array.from(notes, ([id, json]) => this.rowOf('notes', { id, transactionId: '0', json }));
    const statements = listed(this.insert, rows, onDuplicate('lane, id', ['written_ms', 'bytes', 'body']));
    if (performance.now() - this.notesSweptAtMs > NOTES_SWEEP_PERIOD_MS) {
      this.notesSweptAtMs = performance.now();
      statements.push(`DELETE ${inLane} AND written_ms < ${epochMs} - ${NOTE_LIFE_MS}`);
    }
    statements.push(`SELECT id, body ${inLane} AND LEFT(id, ${prefix.length}) = ${quote(prefix)}`);
    const results = await this.table.run(statements);
    return new Map(results.at(-1)?.map(([id, body]) => [textOf(id), textOf(body)]));
  }

  async close(): Promise<void> {
    this.table.close();
  }

  private rowOf(lane: Lane | 'notes', { id, transactionId, json }: HistoryRecord): string {
    const { quote, epochMs } = this.table;
    const bytes = json.length + RECORD_OVERHEAD_BYTES;
    return `('${lane}', ${quote(id)}, ${BigInt(transactionId)}, ${epochMs}, ${bytes}, ${quote(json)})`;
  }
}
