// Questions about transactions and rows, of now and of the past.

import type * as View from '../api/views.js';
import { CommandError, type NodeClient, type Query } from './client.js';
import { type Answer, type Command, type Invocation, pageOf, paragraphs } from './command.js';
import { eventTable, lockTable, rmOf, rowName, timeline, transactionTable } from './tables.js';
import { columns, duration, table, timestamp, words } from './text.js';

const FILTERS = ['app', 'since', 'until'];
const MORE_EVENTS = 'There are older events; see --page.';

async function orphanNote(node: NodeClient): Promise<string | false> {
  const count = (await node.askIfKnown<View.Conditions>('conditions'))?.orphanedLocks ?? 0;
  return count > 0 && `Rows that are locked without a transaction: ${count}. See verdict admin orphans.`;
}

async function list({ node, operands: [state = 'attention'], paging, filter }: Invocation): Promise<Answer> {
  const page = await node.page<View.TransactionView>('transactions', { state, ...filter, ...paging });
  const isFiltered = Object.values(filter).some(Boolean);
  const needsAttention = state === 'attention' && !isFiltered;
  const emptyKey = isFiltered ? 'empty.filtered' : needsAttention ? 'empty.attention' : 'empty.transactions';
  const { json, text } = pageOf(page, transactionTable(page.data, emptyKey));
  return { json, text: paragraphs(text, needsAttention && (await orphanNote(node))) };
}

async function causes({ node, operands: [group], paging }: Invocation): Promise<Answer> {
  if (group !== undefined) {
    const page = await node.page<View.TransactionView>('transactions', { group, ...paging });
    return pageOf(page, transactionTable(page.data, 'empty.group'));
  }
  const { groups: items, examined, total } = await node.ask<View.Causes>('causes');
  const text = table(items, 'empty.attention', {
    GROUP: ({ id }) => id,
    COUNT: ({ count }) => count,
    OLDEST: ({ oldestAgeMs }) => duration(oldestAgeMs),
    RESOURCE: ({ example }) => example.waitingFor?.resourceId,
    CAUSE: ({ example }) => words(`cause.${example.cause}`),
  });
  const partial = examined < total && `These are the first ${examined} of ${total}.`;
  return { json: { items, examined, total }, text: paragraphs(text, partial, await orphanNote(node)) };
}

/** Clients' logs often give only the id at the end of an xid, or a branch's. */
async function xidOf(node: NodeClient, given: string): Promise<string> {
  const found = /^\d{10,}$/.test(given) ? await node.askIfKnown<View.SearchResult>('search', { q: given }) : undefined;
  return found?.xid ?? (found?.transactions[0] ?? found?.history[0])?.xid ?? given;
}

function describeLive(live: View.TransactionDetail): string {
  const facts = columns([
    ['Transaction', `${live.xid} (${live.name} of ${live.applicationId})`],
    ['Status', live.status],
    ['Began', `${timestamp(live.beginTimeMs)}, ${duration(live.ageMs)} ago; timeout ${duration(live.timeoutMs)}`],
    ['Cause', words(`cause.${live.cause}`)],
    ['Waiting for', live.waitingFor && rmOf(live.waitingFor)],
    ['Attempts', live.attempts],
    ['Last error', live.lastError],
    ['What to do', words(`advice.${live.cause}`)],
  ]);
  const branches = table(live.branches, 'empty.branches', {
    BRANCH: ({ branchId }) => branchId,
    TYPE: ({ type }) => type,
    STATUS: ({ status }) => status,
    RESOURCE: ({ resourceId }) => resourceId,
    RM: rmOf,
  });
  const hidden = live.branchCount - live.branches.length;
  return paragraphs(facts, hidden > 0 ? `${branches}\nand ${hidden} more` : branches);
}

function describeGone({ xid, outcome, orphanedLocks }: View.Lookup, events: readonly View.HistoryEvent[]): string {
  if (orphanedLocks > 0) {
    const advice = `${words('advice.orphaned')} See verdict admin unlock.`;
    return columns([
      ['Transaction', xid],
      ['Cause', words('cause.orphaned')],
      ['What to do', advice],
    ]);
  }
  const status = outcome ?? events.find(({ kind }) => kind === 'finished')?.status;
  return columns([[xid, status ? `finished: ${status}` : words('cause.gone')]]);
}

async function show({ node, operands: [given = ''], paging }: Invocation): Promise<Answer> {
  const xid = await xidOf(node, given);
  const lookup = await node.ask<View.Lookup>('transaction', { xid });
  const past = await node
    .askIfKnown<View.HistoryView>('history', { xid, pageSize: paging.pageSize })
    .catch(() => undefined);
  const { events = [], hasMore = false } = past ?? {};
  if (lookup.live === null && lookup.outcome === null && !lookup.orphanedLocks && events.length === 0) {
    throw new CommandError(`${words('cause.unknown')}. ${words('advice.unknown')}`);
  }
  const page = await node.page<View.Lock>('locks', { xid, ...paging });
  const rows = table(page.data, 'empty.ownLocks', {
    ROW: rowName,
    RESOURCE: ({ resourceId }) => resourceId,
    BRANCH: ({ branchId }) => branchId,
  });
  const locks = pageOf(page, rows);
  const now = lookup.live
    ? paragraphs(describeLive(lookup.live), locks.text)
    : `${describeGone(lookup, events)}\n${locks.text}`;
  const text = paragraphs(now, hasMore && 'There are older events; see verdict admin history XID.', timeline(events));
  return { json: { ...lookup, locks: locks.json, timeline: events }, text };
}

async function locks({ node, operands: [row = ''], paging }: Invocation): Promise<Answer> {
  const [tableName, ...key] = row.split(':');
  const exactly = { table: tableName, pk: key.join(':'), ...paging };
  let page = await node.page<View.Lock>('locks', exactly);
  // The exact question pages through any number of rows. A search takes other spellings, but finds only the first.
  if (page.total === 0 && row !== '') page = await node.page<View.Lock>('locks', { ...exactly, q: row });
  return pageOf(page, lockTable(page.data, row === '' ? 'empty.locks' : 'empty.row'));
}

async function orphans({ node, paging }: Invocation): Promise<Answer> {
  await node.ask('conditions'); // An older release would ignore the filter, and list every lock.
  const page = await node.page<View.Lock>('locks', { orphaned: 'true', ...paging });
  const { json, text } = pageOf(page, lockTable(page.data, 'empty.orphans'));
  return { json, text: paragraphs(text, page.total > 0 && `${words('advice.orphaned')} See verdict admin unlock.`) };
}

async function search({ node, operands }: Invocation): Promise<Answer> {
  const found = await node.ask<View.SearchResult>('search', { q: operands.join(' ') });
  const { xid, rows, rowCount, transactions, transactionCount, history } = found;
  const section = (titleKey: string, shown: number, count: number, text: string): string | false =>
    shown > 0 && `${words(titleKey)}${shown < count ? ` (${shown} of ${count})` : ''}:\n${text}`;
  const isListed = [...transactions, ...history].some((one) => one.xid === xid);
  const text = paragraphs(
    section('search.rows', rows.length, rowCount, lockTable(rows, '')),
    section('search.transactions', transactions.length, transactionCount, transactionTable(transactions, '')),
    section('search.history', history.length, history.length, eventTable(history, '')),
    xid !== null && !isListed && section('search.named', 1, 1, columns([[xid]])),
  );
  return { json: found, text: text || words('empty.search') };
}

async function eventsOf({ node, paging, filter }: Invocation, query: Query, emptyKey: string): Promise<Answer> {
  const { isKept, events, hasMore } = await node.ask<View.HistoryView>('history', { ...query, ...filter, ...paging });
  if (!isKept) throw new CommandError(words('history.notKept'));
  const isFiltered = Object.values(filter).some(Boolean);
  const text =
    query.xid && events.length > 0 ? timeline(events) : eventTable(events, isFiltered ? 'empty.filtered' : emptyKey);
  return { json: { items: events, hasMore }, text: paragraphs(text, hasMore && MORE_EVENTS) };
}

async function history(invocation: Invocation): Promise<Answer> {
  const [given] = invocation.operands;
  if (given === undefined) return eventsOf(invocation, {}, 'empty.history');
  return eventsOf(invocation, { xid: await xidOf(invocation.node, given) }, 'empty.timeline');
}

const audit = (invocation: Invocation): Promise<Answer> => eventsOf(invocation, { kind: 'repair' }, 'empty.audit');

export const QUESTIONS: Readonly<Record<string, Command>> = {
  list: {
    operands: ['[STATE]'],
    options: FILTERS,
    help: 'attention (default), failed, stopped, retrying, finishing, open or all',
    run: list,
  },
  causes: { operands: ['[GROUP]'], help: 'what needs attention, grouped by cause; or one group', run: causes },
  show: {
    operands: ['XID'],
    help: 'why it is not finished, or its outcome; its branches, rows and timeline',
    run: show,
  },
  search: { operands: ['TEXT...'], help: "a row, an id, an application, a name or a client's error line", run: search },
  locks: { operands: ['[TABLE:KEY]'], help: 'who holds a row; the table or the key alone will do', run: locks },
  orphans: { operands: [], help: 'rows that are locked without a transaction', run: orphans },
  history: { operands: ['[XID]'], options: FILTERS, help: 'timeouts, retries, failures and repairs', run: history },
  audit: { operands: [], options: FILTERS, help: 'who made which repair', run: audit },
};
