// The meaning of operators' filters, for stores that cannot leave the matching to a query.

import type { LockFilter, RowLock, Transaction, TransactionFilter } from './contract.js';
import { transactionIdOf } from './ids.js';

const fits = <Value>(wanted: Value | undefined, actual: Value): boolean => wanted === undefined || wanted === actual;

export const matchesTransaction = (filter: TransactionFilter, transaction: Omit<Transaction, 'branches'>): boolean =>
  fits(filter.xid, transaction.xid) &&
  fits(filter.applicationId, transaction.applicationId) &&
  fits(filter.group, transaction.group) &&
  fits(filter.name, transaction.name) &&
  (filter.statuses?.includes(transaction.status) ?? true) &&
  transaction.beginTimeMs >= (filter.beganFromMs ?? Number.NEGATIVE_INFINITY) &&
  transaction.beginTimeMs <= (filter.beganToMs ?? Number.POSITIVE_INFINITY);

export const matchesLock = (filter: LockFilter, { xid, branchId, row }: RowLock): boolean =>
  fits(filter.xid, xid) &&
  fits(filter.branchId, branchId) &&
  fits(filter.resourceId, row.resourceId) &&
  fits(filter.table, row.table) &&
  fits(filter.pk, row.pk) &&
  (filter.transactionId === undefined || filter.transactionId === transactionIdOf(xid));
