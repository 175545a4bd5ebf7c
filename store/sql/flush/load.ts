// The first half of a flush: lock the transactions that it touches, and read what its operations depend on.

import type { GlobalStatus } from '../../../codec/enums.js';
import type { RowLock } from '../../contract.js';
import { listed, type Rows, type Session, SqlFailure, textOf } from '../flavour.js';
import { recallOutcomes } from '../outcomes.js';
import * as records from '../records.js';
import { otherKeyOf } from '../schema/fitting.js';
import type { Schema } from '../schema/schema.js';
import type { Operation } from './operations.js';

export interface Loaded {
  readonly entries: Map<string, records.Entry>;
  readonly outcomes: ReadonlyMap<string, GlobalStatus>;
  /** By the stored key that was asked for. */
  readonly locks: Map<string, RowLock>;
  /** Locks whose key the collation takes for one that was asked for. Only a flush of one operation has any. */
  readonly lookalikes: readonly RowLock[];
  /** The holders of live leases. */
  readonly leases: Map<string, string>;
  /** The database's local time. */
  readonly nowMicros: number;
}

/** How much of a transaction an operation needs. Each includes those before it. */
const [STATUS, SLOTS, WHOLE] = [1, 2, 3];
const DEPTHS = { add: SLOTS, report: SLOTS, 'finish-branch': SLOTS, move: WHOLE, read: WHOLE };

class Needs {
  readonly depths = new Map<string, number>();
  /** From each key to look for to the stored key that it stands for. */
  readonly keys = new Map<string, string>();
  readonly claims = new Set<string>();

  constructor(schema: Schema, operations: readonly Operation[]) {
    const keyColumn = schema.lock.column('row_key');
    // Before release 1.5.0 a transaction's locks can only be found through its branches.
    const finishDepth = schema.lock.shape.indexes.has('xid') ? STATUS : SLOTS;
    for (const operation of operations) {
      if ('rows' in operation) {
        for (const { row, stored } of operation.rows) {
          this.keys.set(stored, stored);
          const other = otherKeyOf(keyColumn, row.key, stored);
          if (other !== undefined) this.keys.set(other, stored);
        }
      }
      const { kind } = operation;
      if (kind === 'begin' || kind === 'holders' || kind === 'release') continue;
      const { xid } = operation;
      if (!records.isStorableXid(schema, xid)) continue;
      if (kind === 'claim') this.claims.add(xid);
      const depth = kind === 'finish' ? finishDepth : kind === 'claim' || kind === 'unlock' ? STATUS : DEPTHS[kind];
      this.depths.set(xid, Math.max(depth, this.depths.get(xid) ?? 0));
    }
  }
}

/** Sends groups of statements together, and returns the rows of each group. */
export async function sendGroups(send: Session['send'], groups: readonly (readonly string[])[]): Promise<Rows[]> {
  const results = await send(groups.flat());
  let at = 0;
  return groups.map(({ length }) => {
    at += length;
    return length === 1 ? (results[at - 1] as Rows) : results.slice(at - length, at).flat();
  });
}

const selectLocks = (schema: Schema, keys: Iterable<string>): string[] =>
  listed(schema.lock.select(records.lockColumns(schema), 'row_key'), Array.from(keys, schema.flavour.quote), ')');

const ambiguous = (): SqlFailure => new SqlFailure('bad-value', 'the collation takes different row keys for equal');

/**
 * Whoever changes a transaction, its branches or its locks holds its row in `global_table`. So what is read here
 * stays true until the commit, but for free rows that another node takes, which the primary key then reports.
 */
export async function load(
  schema: Schema,
  send: Session['send'],
  opening: readonly string[],
  operations: readonly Operation[],
): Promise<Loaded> {
  const { flavour, global, lease } = schema;
  const { depths, keys, claims } = new Needs(schema, operations);
  const [all, placed, whole]: [string[], string[], string[]] = [[], [], []];
  // Sorted, so that nodes take their locks in one order even when there are several statements.
  for (const xid of [...depths.keys()].sort()) {
    const [quoted, depth] = [flavour.quote(xid), depths.get(xid)];
    all.push(quoted);
    if (depth !== STATUS) (depth === WHOLE ? whole : placed).push(quoted);
  }
  const live = `) AND expires_ms > ${flavour.epochMs}`;
  const [, globals = [], slots = [], details = [], lockRows = [], leases = [], now] = await sendGroups(send, [
    opening,
    listed(
      global.select(whole.length > 0 ? records.GLOBAL_COLUMNS : 'xid,status', 'xid'),
      all,
      ') ORDER BY xid FOR UPDATE',
    ),
    [...records.selectSlots(schema, placed, false), ...records.selectSlots(schema, whole, true)],
    records.selectDetails(schema, whole),
    selectLocks(schema, keys.keys()),
    listed(lease.select('xid,holder', 'xid'), Array.from(claims, flavour.quote), live),
    operations.some(({ kind }) => kind === 'add') ? [`SELECT ${flavour.nowMicros}`] : [],
  ]);

  const locks = new Map<string, RowLock>();
  const lookalikes: RowLock[] = [];
  for (const lock of lockRows.map(records.lockOf)) {
    const stored = keys.get(lock.row.key);
    if (stored === undefined || locks.has(stored)) lookalikes.push(lock);
    else locks.set(stored, lock);
  }
  if (operations.length > 1) {
    if (lookalikes.length > 0) throw ambiguous();
    if (locks.size > 0) await confirmFree(schema, send, operations, locks);
  }

  const entries = records.entriesOf(globals, slots, details);
  const gone = [...depths.keys()].filter((xid) => !entries.has(xid));
  return {
    entries,
    outcomes: await recallOutcomes(schema, send, gone),
    locks,
    lookalikes,
    leases: new Map(leases.map(([xid, holder]) => [textOf(xid), textOf(holder)])),
    nowMicros: Number(now?.[0]?.[0]),
  };
}

/** A lock that one operation names exactly may also cover a row that another only asks about, and inserts nothing for. */
async function confirmFree(
  schema: Schema,
  send: Session['send'],
  operations: readonly Operation[],
  locks: Loaded['locks'],
): Promise<void> {
  const asked = operations.flatMap((operation) => (operation.kind === 'holders' ? operation.rows : []));
  const free = asked.flatMap(({ stored }) => (locks.has(stored) ? [] : stored));
  if ((await send(selectLocks(schema, free))).flat().length > 0) throw ambiguous();
}
