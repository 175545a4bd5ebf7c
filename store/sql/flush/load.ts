// Reads what the operations of a flush depend on, in one round trip unless a transaction turns out to be gone.

import type { GlobalStatus } from '../../../codec/enums.js';
import type { RowLock } from '../../contract.js';
import { SqlFailure } from '../failure.js';
import type { Session } from '../flavour.js';
import {
  GLOBAL_COLUMNS,
  type Image,
  imagesOf,
  isStorableXid,
  lockColumns,
  lockOf,
  selectDetails,
  selectSlots,
} from '../images.js';
import { recallOutcomes } from '../outcomes.js';
import type { Schema } from '../schema/schema.js';
import { append, inParts, listed, type Rows, type Send, sendGroups, textOf } from '../statements.js';
import { changesHeldRows, type Operation } from './operations.js';
import { keyRows, NO_XIDS, type View } from './view.js';

/** How much of a transaction an operation needs. Each includes those before it. */
const [NOTHING, STATUS, PLACES, WHOLE] = [0, 1, 2, 3];
const DEPTHS: Record<Operation['kind'], number> = {
  ...{ holders: NOTHING, release: NOTHING, status: STATUS, claim: STATUS, move: WHOLE, read: WHOLE },
  ...{ begin: PLACES, add: PLACES, report: PLACES, 'finish-branch': PLACES, finish: PLACES, unlock: PLACES },
};

export interface Loading {
  /** Sent first and last in the same trip. */
  readonly opening: readonly string[];
  readonly closing: readonly string[];
  readonly isLocking: boolean;
  readonly earlier: (xid: string) => Image | undefined;
}

export const selectLocks = (schema: Schema, identities: readonly string[]): string[] =>
  schema.lock
    .matching(identities, schema.flavour.quote)
    .map((matching) => `SELECT ${lockColumns(schema)} FROM ${schema.lock.by('row_key')} WHERE ${matching}`);

const ambiguous = (): SqlFailure => new SqlFailure('bad-value', 'the collation takes different row keys for equal');

/** The quoted xids that are needed to each depth. */
function xidsByDepth(schema: Schema, depths: ReadonlyMap<string, number>): [string[], string[], string[], string[]] {
  const lists: [string[], string[], string[], string[]] = [[], [], [], []];
  for (const [xid, depth] of depths) lists[depth]?.push(schema.flavour.quote(xid));
  return lists;
}

/**
 * Whoever changes a transaction, its branches or its locks holds its row in `global_table`. So with `isLocking`, what
 * is read here stays true until the commit, but for free rows that another node takes, which the primary key reports.
 */
export async function load(
  schema: Schema,
  session: Session,
  operations: readonly Operation[],
  how: Loading,
): Promise<View> {
  const { flavour, global, lock, lease } = schema;
  const depths = new Map<string, number>();
  const [claims, freeing] = [new Set<string>(), new Set<string>()];
  for (const operation of operations) {
    const { kind, xid } = operation;
    if (xid === undefined || DEPTHS[kind] === NOTHING || !isStorableXid(schema, xid)) continue;
    depths.set(xid, Math.max(DEPTHS[kind], depths.get(xid) ?? NOTHING));
    if (kind === 'claim') claims.add(flavour.quote(xid));
    if (lock.foundBy === 'row_key' && changesHeldRows(operation)) freeing.add(flavour.quote(xid));
  }
  const rows = keyRows(schema, operations);
  /** From each identity to look for to the one that it stands for. */
  const wanted = new Map<string, string>();
  for (const { identity, otherIdentity } of [...rows.values()].flat()) {
    wanted.set(identity, identity);
    if (otherIdentity !== undefined) wanted.set(otherIdentity, identity);
  }
  const [, brief, placed, whole] = xidsByDepth(schema, depths);
  // Alone, an operation may as well fail. In a batch it must not fail the others.
  const skipping = how.isLocking && operations.length > 1 ? session.selectLockingFree : undefined;
  const selectGlobals = (columns: string, xids: readonly string[]): string[] =>
    inParts(xids).map((part) => {
      const from = `FROM ${global.by('xid')} WHERE xid IN (${part.join()})`;
      const outputs = global.outputs(columns);
      return how.isLocking ? (skipping ?? session.selectLocking)(outputs, columns, from) : `SELECT ${outputs} ${from}`;
    });
  const [, briefs = [], globals = [], server = [], slots = [], details = [], lockRows = [], held = [], leases = []] =
    await sendGroups(session.send, [
      how.opening,
      selectGlobals('xid,status', brief),
      selectGlobals(GLOBAL_COLUMNS, [...placed, ...whole]),
      [
        `SELECT ${flavour.nowMicros}, ${flavour.failIfReadOnly}${wanted.size > 0 ? `, ${lock.needsKey('row_key')}` : ''}`,
      ],
      [...selectSlots(schema, placed, false), ...selectSlots(schema, whole, true)],
      [...selectDetails(schema, placed, false), ...selectDetails(schema, whole, true)],
      selectLocks(schema, [...wanted.keys()]),
      listed(lock.select(lock.outputs('xid,row_key'), 'xid'), [...freeing], ')'),
      listed(lease.select('xid,holder', 'xid'), [...claims], `) AND expires_ms > ${flavour.epochMs}`),
      how.closing,
    ]);

  const { locks, lookalikes } = sortLocks(schema, lockRows, wanted);
  if (operations.length > 1) {
    if (lookalikes.length > 0) throw ambiguous();
    if (locks.size > 0) await confirmFree(schema, session.send, rows, locks);
  }
  const images = imagesOf(globals, slots, details, how.earlier);
  const statuses = new Map(briefs.map(([xid, status]) => [textOf(xid), Number(status) as GlobalStatus]));
  const unseen = [...depths.keys()].filter((xid) => !images.has(xid) && !statuses.has(xid));
  const busy = skipping ? await liveAmong(schema, session.send, unseen) : NO_XIDS;
  const gone = unseen.filter((xid) => !busy.has(xid));
  for (const [xid, outcome] of await recallOutcomes(schema, session.send, gone)) statuses.set(xid, outcome);
  const heldKeys = new Map<string, string[]>();
  for (const [xid, key] of held) append(heldKeys, textOf(xid), textOf(key));
  return {
    ...{ images, statuses, rows, locks, lookalikes, heldKeys, busy },
    leases: new Map(leases.map(([xid, holder]) => [textOf(xid), textOf(holder)])),
    nowMicros: Number(server[0]?.[0]),
  };
}

async function liveAmong({ global, flavour }: Schema, send: Send, xids: readonly string[]): Promise<Set<string>> {
  const found = await send(listed(global.select(global.outputs('xid'), 'xid'), xids.map(flavour.quote), ')'));
  const live = new Set(found.flat().map(([xid]) => textOf(xid)));
  // The collation may have matched another spelling.
  return new Set(xids.filter((xid) => live.has(xid)));
}

function sortLocks(
  schema: Schema,
  rows: Rows,
  wanted: ReadonlyMap<string, string>,
): Pick<View, 'locks' | 'lookalikes'> {
  const locks = new Map<string, RowLock>();
  const lookalikes: RowLock[] = [];
  for (const lock of rows.map(lockOf)) {
    const identity = wanted.get(schema.lock.identityOf(lock.row.key));
    if (identity === undefined || locks.has(identity)) lookalikes.push(lock);
    else locks.set(identity, lock);
  }
  return { locks, lookalikes };
}

/** A lock that one operation names exactly may also cover a row that another only asks about, and inserts nothing for. */
async function confirmFree(schema: Schema, send: Send, rows: View['rows'], locks: View['locks']): Promise<void> {
  const asked = [...rows].flatMap(([{ kind }, keyed]) => (kind === 'holders' ? keyed : []));
  const free = asked.flatMap(({ identity }) => (locks.has(identity) ? [] : identity));
  if ((await send(selectLocks(schema, free))).flat().length > 0) throw ambiguous();
}
