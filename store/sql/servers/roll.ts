// The roll of servers: which one the cluster writes to, and which have been seen as read-only standbys. It is kept in
// the database, so every replica has a copy that names another server than itself.
//
// Its rows are those of `verdict_ids_v1` with a negative `worker`, since an account may have no right to a new table.
// `worker` stands for the server, and `counter` is twice its term, plus one if it is a standby.

import { createHash } from 'node:crypto';
import type { Flavour } from '../flavour.js';
import type { Send } from '../statements.js';
import type { TableRole } from '../tables.js';

export interface RollLine {
  /** Rises with each change of primary. The server with the highest is the primary, and one that never was has 0. */
  readonly term: number;
  readonly isStandby: boolean;
}

export interface Roll {
  /** By `serverIdOf`. */
  readonly lines: ReadonlyMap<number, RollLine>;
  /** Whether any node of any release has ever run on these tables. */
  readonly isUsed: boolean;
  /** When the newest heartbeat in this copy of the tables expires; 0 if there is none. */
  readonly heartbeatMs: number;
}

type Names = Readonly<Record<TableRole, string>>;

export const NO_ROLL: Roll = { lines: new Map(), isUsed: false, heartbeatMs: 0 };

export const serverIdOf = (identity: string): number =>
  -1 - (createHash('sha256').update(identity).digest().readUInt32BE(0) >>> 2);

export const termOf = ({ lines }: Roll): number => Math.max(0, ...Array.from(lines.values(), ({ term }) => term));

export async function readRoll(send: Send, names: Names): Promise<Roll> {
  const [rows = [], heartbeat] = await send([
    `SELECT worker, counter FROM ${names.ids}`,
    `SELECT MAX(expires_ms) FROM ${names.node}`,
  ]);
  const lines = new Map<number, RollLine>();
  for (const [worker = 0, counter = 0] of rows.map((row) => row.map(Number))) {
    if (worker < 0) lines.set(worker, { term: Math.floor(counter / 2), isStandby: counter % 2 === 1 });
  }
  return { lines, isUsed: rows.length > 0, heartbeatMs: Number(heartbeat?.[0]?.[0]) };
}

export const writeRollLine = (
  flavour: Flavour,
  names: Names,
  serverId: number,
  { term, isStandby }: RollLine,
): string =>
  `INSERT INTO ${names.ids} (worker,counter) VALUES (${serverId},${term * 2 + Number(isStandby)})` +
  flavour.onDuplicate('worker', ['counter']);
