import { BranchStatus, BranchType, GlobalStatus } from '#codec/enums.js';
import { systemClock } from '#store/base/runtime.js';
import { FileStore } from '#store/file/file-store.js';

export const RESOURCE = 'jdbc:mysql://db/shop';

/** A `Log` that keeps its lines. */
export function recordingLog() {
  const log = { lines: [] };
  for (const level of ['debug', 'info', 'warn', 'error', 'summarise']) {
    log[level] = (message, fields) => log.lines.push({ level, message, ...fields });
  }
  return log;
}

export const storeContext = (overrides) => ({
  clock: systemClock,
  log: recordingLog(),
  self: { host: '127.0.0.1', port: 8091 },
  worker: undefined,
  outcomeRetentionMs: 300_000,
  onFlush() {},
  onAlarm() {},
  onFatal(error) {
    throw error;
  },
  ...overrides,
});

export const openOnDisk = (disk, context, options) =>
  FileStore.open(
    { disk, synced: true, newSalt: () => 7, compactAtBytes: 2 ** 26, liveBytesMax: 2 ** 30, ...options },
    storeContext(context),
  );

export const newTransaction = (store, overrides) => ({
  xid: `127.0.0.1:8091:${store.nextId()}`,
  status: GlobalStatus.Begin,
  applicationId: 'shop',
  group: 'default_tx_group',
  name: 'checkout',
  beginTimeMs: Date.now(),
  timeoutMs: 600_000,
  reason: '',
  branches: [],
  ...overrides,
});

export const newBranch = (store, overrides) => ({
  branchId: store.nextId(),
  type: BranchType.AT,
  status: BranchStatus.Registered,
  resourceId: RESOURCE,
  clientId: 'shop:127.0.0.1:50000',
  applicationData: '',
  ...overrides,
});

/** Begins a transaction with one AT branch per lock key, and returns its xid and their ids. */
export async function openTransaction(store, lockKeys = [], overrides = {}) {
  const transaction = newTransaction(store, overrides);
  await store.begin(transaction);
  const branchIds = [];
  for (const lockKey of lockKeys) {
    const branch = newBranch(store);
    const { kind } = await store.addBranch(transaction.xid, branch, lockKey);
    if (kind !== 'added') throw new Error(`Branch ${lockKey} was not added: ${kind}`);
    branchIds.push(branch.branchId);
  }
  return { xid: transaction.xid, branchIds };
}
