// Seata's query routes, with the fields of its GlobalSessionVO, BranchSessionVO and GlobalLockVO.

import { BranchType, GlobalStatus, nameOf } from '../../../codec/enums.js';
import { MASK, maskSecrets } from '../../../store/base/secrets.js';
import type { Branch, LockFilter, Page, PageRequest, RowLock, Store, Transaction } from '../../../store/contract.js';
import { transactionIdOf } from '../../../store/ids.js';
import { rowOf } from '../../../store/rows.js';
import { BadRequest, type HttpReply, type Route, success } from '../route.js';
import { SEATA_PREFIX } from './control-table.js';
import { type HeldRow, readPages, withHolders } from './held-rows.js';
import { Parameters, paged } from './parameters.js';

const PAGE_SIZE_MAX = 1000;
/** Each branch can bring 64 kB of applicationData. */
const PAGE_SIZE_WITH_BRANCHES_MAX = 100;
const LOCKS_UNMASKED_MAX = 20_000;

const idsOf = (xid: string): object => ({ xid, transactionId: transactionIdOf(xid)?.toString() ?? null });
/** No store of ours records these for every row, and Seata's file store leaves them empty too. */
const NO_TIMES = { gmtCreate: null, gmtModified: null };

const branchFields = (xid: string, branch: Branch): object => ({
  ...idsOf(xid),
  branchId: `${branch.branchId}`,
  resourceGroupId: null,
  resourceId: maskSecrets(branch.resourceId),
  branchType: nameOf(BranchType, branch.type),
  status: branch.status,
  clientId: branch.clientId,
  applicationData: branch.applicationData || null,
  ...NO_TIMES,
});

const sessionFields = (transaction: Transaction, withBranches: boolean): object => ({
  ...idsOf(transaction.xid),
  status: transaction.status,
  applicationId: transaction.applicationId,
  transactionServiceGroup: transaction.group,
  transactionName: transaction.name,
  timeout: transaction.timeoutMs,
  beginTime: transaction.beginTimeMs,
  applicationData: null,
  ...NO_TIMES,
  branchSessionVOs: withBranches ? transaction.branches.map((branch) => branchFields(transaction.xid, branch)) : [],
});

function lockFields({ xid, branchId, row, holder }: HeldRow): object {
  const { resourceId, table: tableName, pk, key: rowKey } = rowOf(maskSecrets(row.resourceId), row.table, row.pk);
  const vgroup = holder?.group ?? null;
  return { ...idsOf(xid), branchId: `${branchId}`, resourceId, tableName, pk, rowKey, vgroup, ...NO_TIMES };
}

async function querySessions(store: Store, given: Parameters): Promise<HttpReply> {
  const withBranches = given.text('withBranch')?.toLowerCase() === 'true';
  const paging = given.paging(withBranches ? PAGE_SIZE_WITH_BRANCHES_MAX : PAGE_SIZE_MAX);
  const code = given.integer('status');
  const statuses = code === undefined ? undefined : Object.values(GlobalStatus).filter((status) => status === code);
  if (statuses?.length === 0) throw new BadRequest('status must be the code of a global status');
  const filter = {
    xid: given.text('xid'),
    applicationId: given.text('applicationId'),
    name: given.text('transactionName'),
    group: given.text('vgroup'),
    statuses,
    beganFromMs: given.integer('timeStart'),
    beganToMs: given.integer('timeEnd'),
  };
  const { items, total } = await store.listTransactions(filter, paging);
  return paged(paging, { items: items.map((transaction) => sessionFields(transaction, withBranches)), total });
}

/** No store can match a resource id that is given as we show it, with its password masked. */
async function listLocks(store: Store, filter: LockFilter, { offset, limit }: PageRequest): Promise<Page<RowLock>> {
  const { resourceId, ...others } = filter;
  if (!resourceId?.includes(MASK)) return store.listLocks(filter, { offset, limit });
  const { items, total } = await readPages((page) => store.listLocks(others, page), LOCKS_UNMASKED_MAX);
  if (items.length >= LOCKS_UNMASKED_MAX && total > items.length)
    throw new BadRequest('too many locks to match a masked resourceId; add another filter');
  const matching = items.filter(({ row }) => maskSecrets(row.resourceId) === resourceId);
  return { items: matching.slice(offset, offset + limit), total: matching.length };
}

async function queryLocks(store: Store, given: Parameters): Promise<HttpReply> {
  if (given.text('timeStart') ?? given.text('timeEnd')) throw new BadRequest('locks cannot be filtered by time');
  const paging = given.paging(PAGE_SIZE_MAX);
  const filter = {
    xid: given.text('xid'),
    transactionId: given.id('transactionId'),
    branchId: given.id('branchId'),
    resourceId: given.text('resourceId'),
    table: given.text('tableName'),
    pk: given.text('pk'),
  };
  const { items, total } = await withHolders(store, await listLocks(store, filter, paging));
  return paged(paging, { items: items.map(lockFields), total });
}

async function checkLock(store: Store, given: Parameters): Promise<HttpReply> {
  const [xid, branchId] = [given.requiredText('xid'), given.requiredId('branchId')];
  const { transaction } = await store.read(xid);
  return success(transaction?.branches.some((branch) => branch.branchId === branchId) ?? false);
}

export const seataQueryRoutes = (store: Store): Route[] =>
  Object.entries({
    'globalSession/query': querySessions,
    'globalLock/query': queryLocks,
    'globalLock/check': checkLock,
  }).map(([path, answer]) => ({
    methods: ['GET'],
    path: SEATA_PREFIX + path,
    access: 'namingserver',
    onlyReads: true,
    handle: ({ parameters }) => answer(store, new Parameters(parameters)),
  }));
