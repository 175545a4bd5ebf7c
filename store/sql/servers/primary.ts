// Which server of the URL may be written to. Taking writes is not enough: a MySQL replica does that by default, and so
// does an old primary that has come back. So a cluster leaves the server in its roll only on evidence of a promotion.

import type { Replication } from '../flavour.js';
import { type Roll, termOf } from './roll.js';

/** A copy whose newest heartbeat is this much older than the primary's was has stopped following it, or lags badly. */
const LAG_MS_MAX = 15_000;

/** How a server that answered stands. */
export interface Standing {
  readonly id: number;
  readonly isReadOnly: boolean;
  /** Why it takes no writes from this account, if that is so for another reason. */
  readonly obstacle?: string;
  readonly isMultiPrimary: boolean;
  readonly replication: Replication;
  readonly roll: Roll;
}

/** What this node has learned while it ran. */
export interface Memory {
  readonly term: number;
  /** As in `Roll`, when the primary was last seen well. */
  readonly heartbeatMs: number;
  /** Servers that were still replicating after the primary was lost, and have been made to stop since. */
  readonly promoted: ReadonlySet<number>;
}

const IS_REPLICA =
  'it is a replica. If it has taken over, stop and reset its replication; if it is meant to take writes while it ' +
  'replicates, set verdict.store.db.checkReplicas=false';
const MAY_BE_REPLICA =
  'it may be a replica, and the cluster wrote to another server. If it has taken over, reset its replication and ' +
  'grant this account REPLICATION CLIENT (on MariaDB, SLAVE MONITOR), or make it the only host in store.db.url';
const IS_BEHIND =
  "its copy of the tables lacks the cluster's latest work. To go on without that work, restart every node with this " +
  'server as the only host in store.db.url';

export const isInRoll = ({ id, roll }: Standing): boolean =>
  termOf(roll) > 0 && roll.lines.get(id)?.term === termOf(roll);

function objectionTo(server: Standing, all: readonly (Standing | undefined)[], memory: Memory): string | undefined {
  const { id, roll, replication } = server;
  const answered = all.filter((other) => other !== undefined);
  const term = Math.max(memory.term, ...answered.map((other) => termOf(other.roll)));
  const isOnlyHost = all.length === 1;
  if (!isOnlyHost && termOf(roll) < term) return IS_BEHIND;
  if (isInRoll(server)) return undefined;

  const former = answered.find((other) => isInRoll(other) && termOf(other.roll) === term);
  const heartbeatMs = Math.max(memory.heartbeatMs, former?.roll.heartbeatMs ?? 0);
  if (!isOnlyHost && roll.heartbeatMs > 0 && roll.heartbeatMs < heartbeatMs - LAG_MS_MAX) return IS_BEHIND;
  if (replication.state === 'none') return undefined;

  const wasStandby = roll.lines.get(id)?.isStandby === true;
  if (replication.state === 'running') {
    // The first release kept no roll. A first host that it wrote to may well copy other databases, or its twin.
    const isAsBefore = termOf(roll) === 0 && server === all[0] && (roll.isUsed || replication.isMutual);
    const tookOver = isOnlyHost ? replication.isMutual : wasStandby && (replication.isMutual || former?.isReadOnly);
    return isAsBefore || tookOver ? undefined : IS_REPLICA;
  }
  // A roll that names no server of the URL came here with a dump.
  const isNewHome = term === 0 || (former === undefined && answered.length === all.length && server === all[0]);
  return isOnlyHost || isNewHome || wasStandby || memory.promoted.has(id) ? undefined : MAY_BE_REPLICA;
}

/** Lower is better. Among equals, the earlier in the URL wins, so that all nodes choose alike. */
function rankOf(server: Standing): number {
  if (server.isMultiPrimary) return 0;
  if (server.replication.state === 'running') return isInRoll(server) ? 2 : 3;
  return isInRoll(server) ? 0 : 1;
}

export interface Choice {
  /** The server's place in the URL, if one may be used. */
  readonly at: number | undefined;
  /** Why not, for each server that answered and may not. */
  readonly objections: readonly (string | undefined)[];
}

/** `all` has a gap for each server that did not answer. Without `checksReplicas`, any that takes writes will do. */
export function choosePrimary(all: readonly (Standing | undefined)[], memory: Memory, checksReplicas: boolean): Choice {
  const objections = all.map((server) => {
    if (server === undefined) return undefined;
    if (server.isReadOnly) return 'the database is read-only';
    return server.obstacle ?? (server.isMultiPrimary || !checksReplicas ? undefined : objectionTo(server, all, memory));
  });
  const fit = all.flatMap((server, at) => (server && objections[at] === undefined ? { at, rank: rankOf(server) } : []));
  return { at: fit.sort((a, b) => a.rank - b.rank)[0]?.at, objections };
}
