// How transactions, rows and events are printed, whichever command found them.

import type * as View from '../api/views.js';
import { duration, inert, table, timestamp } from './text.js';

export const rowName = ({ table, pk }: View.RowName): string => `${table}:${pk}`;

export function rmOf({ reachableAt, reachableVia, clientId, resourceId }: View.BranchView): string {
  if (reachableAt !== null) return reachableAt;
  return reachableVia
    ? `${reachableVia.clientId} (on ${reachableVia.node})`
    : `${clientId || resourceId} (not connected)`;
}

const troubleOf = ({ lastError, turnedAway }: View.TransactionView): string =>
  turnedAway > 0 ? `blocks others: ${turnedAway} turned away` : lastError;

export const transactionTable = (items: readonly View.TransactionView[], emptyKey: string): string =>
  table(items, emptyKey, {
    XID: ({ xid }) => xid,
    NAME: ({ name }) => name,
    STATUS: ({ status }) => status,
    AGE: ({ ageMs }) => duration(ageMs),
    ATTEMPTS: ({ attempts }) => attempts,
    'WAITING FOR': ({ waitingFor }) => waitingFor && rmOf(waitingFor),
    'LAST ERROR': troubleOf,
  });

export const lockTable = (items: readonly View.Lock[], emptyKey: string): string =>
  table(items, emptyKey, {
    ROW: rowName,
    RESOURCE: ({ resourceId }) => resourceId,
    'HELD BY': ({ xid }) => xid,
    STATUS: ({ holder }) => holder?.status ?? 'no transaction',
    AGE: ({ holder }) => holder && duration(holder.ageMs),
    'LAST ERROR': ({ holder }) => holder && troubleOf(holder),
  });

function detailOf({ kind, repair, reason, answers }: View.HistoryEvent): string {
  if (repair === undefined) return reason ?? answers?.[0]?.text ?? '';
  const what = `${repair.action}${repair.branchId ? ` ${repair.branchId}` : ''} by ${repair.user} from ${repair.peer}`;
  return kind === 'snapshot'
    ? `kept for mending, before ${what}`
    : `${what}, was ${repair.was ?? '?'}: ${repair.result}`;
}

export const eventTable = (items: readonly View.HistoryEvent[], emptyKey: string): string =>
  table(items, emptyKey, {
    TIME: ({ atMs }) => timestamp(atMs),
    XID: ({ xid }) => xid,
    APPLICATION: ({ applicationId }) => applicationId,
    EVENT: ({ kind }) => kind,
    STATUS: ({ status }) => status,
    DETAIL: detailOf,
  });

function linesOf(event: View.HistoryEvent): string[] {
  const { atMs, kind, status, node, attempts, repair, reason, answers = [], branches = [], rows = [], omitted } = event;
  const details = [
    repair ? detailOf(event) : reason,
    ...answers.map(({ branchId, rm, text }) => `branch ${branchId}${rm ? ` at ${rm}` : ''}: ${text}`),
    ...branches.map(
      ({ branchId, type, resourceId, clientId, applicationData: data }) =>
        `${type} branch ${branchId} on ${resourceId}, from ${clientId}${data ? `, with ${data}` : ''}`,
    ),
    ...rows.map((row) => `row ${rowName(row)} on ${row.resourceId}`),
    omitted && `and ${omitted} more branches and rows`,
  ];
  const heading = `${timestamp(atMs)}  ${kind}: ${status}${attempts ? `, attempt ${attempts}` : ''}, on ${node}`;
  return [heading, ...details.flatMap((detail) => (detail ? `    ${detail}` : []))];
}

/** Oldest first, with all that was recorded. */
export const timeline = (newestFirst: readonly View.HistoryEvent[]): string =>
  newestFirst.toReversed().flatMap(linesOf).map(inert).join('\n');
