import { GlobalStatus } from '../../../codec/enums.js';
import type { Store, Transaction } from '../../../store/contract.js';
import type { Cluster } from '../cluster/cluster.js';

/** An open transaction that is younger than this is taken to be at work. */
const BLOCKING_AFTER_MS = 5000;

export interface OpenBlocker {
  readonly transaction: Transaction;
  readonly conflicts: number;
}

/** The open transactions that keep others from their rows, on any node, by xid. */
export async function findOpenBlockers(store: Store, cluster: Cluster): Promise<Map<string, OpenBlocker>> {
  const counts = new Map<string, number>();
  for (const { xid, conflicts } of cluster.live.flatMap(({ status }) => status.blockers)) {
    counts.set(xid, (counts.get(xid) ?? 0) + conflicts);
  }
  const open = new Map<string, OpenBlocker>();
  await Promise.all(
    Array.from(counts, async ([xid, conflicts]) => {
      const { status, transaction } = await store.read(xid);
      if (transaction === undefined || status !== GlobalStatus.Begin) return;
      if (store.now() - transaction.beginTimeMs >= BLOCKING_AFTER_MS) open.set(xid, { transaction, conflicts });
    }),
  );
  return open;
}
