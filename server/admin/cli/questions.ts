import type * as View from '../api/views.js';
import { CommandError, type NodeClient, type Query } from './client.js';
import { columns, duration, table, timestamp, words } from './text.js';

export interface Invocation {
  readonly node: NodeClient;
  readonly operands: readonly string[];
  readonly paging: Query;
  /** Resolves if the operator accepts what `warning` says. */
  confirm(warning: string): Promise<void>;
}

export interface Command {
  /** Those in brackets are optional. */
  readonly operands: readonly string[];
  readonly help: string;
  run(invocation: Invocation): Promise<{ json: unknown; text: string }>;
}

type Answer = Awaited<ReturnType<Command['run']>>;

const RECENT_SAMPLES = 10;

const rowName = ({ table, pk }: View.RowName): string => `${table}:${pk}`;

const rmOf = (branch: View.BranchView): string =>
  branch.reachableAt ?? `${branch.clientId || branch.resourceId} (not connected)`;

function pageOf<Item>({ data, pageNum, pages, total }: View.PageEnvelope<Item>, text: string): Answer {
  const position = pages > 1 || pageNum > 1 ? `\n\nPage ${pageNum} of ${pages}, ${total} in all; see --page.` : '';
  return { json: { items: data, page: pageNum, pages, total }, text: text + position };
}

async function status({ node }: Invocation): Promise<Answer> {
  const activity = await node.ask<View.NodeActivity>('activity');
  const census = await node.ask<View.Census>('census');
  const recent = activity.samples.slice(-RECENT_SAMPLES);
  const mean = (field: 'committedPerSecond' | 'notCommittedPerSecond' | 'conflictsPerSecond'): number =>
    Math.round((10 * recent.reduce((sum, sample) => sum + sample[field], 0)) / (recent.length || 1)) / 10;
  const perSecond = {
    committed: mean('committedPerSecond'),
    notCommitted: mean('notCommittedPerSecond'),
    conflicts: mean('conflictsPerSecond'),
  };
  const busy = recent.findLast(({ latencyP50Ms }) => latencyP50Ms !== null);
  const latencyMs = busy ? { p50: busy.latencyP50Ms, p99: busy.latencyP99Ms } : null;
  const { address, version, uptimeMs } = activity.node;
  const counts = Object.entries(census).map(([state, count]) => `${count} ${state}`);
  const text = columns([
    ['Node', `${address}, version ${version}, up ${duration(uptimeMs)}`],
    ['Transactions', counts.join(', ')],
    ['Per second', `${perSecond.committed} committed, ${perSecond.notCommitted} not, ${perSecond.conflicts} conflicts`],
    ['Latency', latencyMs && `median ${latencyMs.p50} ms, p99 ${latencyMs.p99} ms`],
  ]);
  return { json: { node: activity.node, transactions: census, perSecond, latencyMs }, text };
}

async function list({ node, operands: [state = 'attention'], paging }: Invocation): Promise<Answer> {
  const page = await node.page<View.TransactionView>('transactions', { state, ...paging });
  const text = table(page.data, state === 'attention' ? 'empty.attention' : 'empty.transactions', {
    XID: ({ xid }) => xid,
    NAME: ({ name }) => name,
    STATUS: ({ status }) => status,
    AGE: ({ ageMs }) => duration(ageMs),
    ATTEMPTS: ({ attempts }) => attempts,
    'WAITING FOR': ({ waitingFor }) => waitingFor && rmOf(waitingFor),
    'LAST ERROR': ({ lastError }) => lastError,
  });
  return pageOf(page, text);
}

async function show({ node, operands: [xid], paging }: Invocation): Promise<Answer> {
  const lookup = await node.ask<View.Lookup>('transaction', { xid });
  const { live, outcome } = lookup;
  if (live === null && outcome === null)
    throw new CommandError(`${words('cause.unknown')}. ${words('advice.unknown')}`);
  const page = await node.page<View.Lock>('locks', { xid, ...paging });
  const rows = table(page.data, 'empty.ownLocks', {
    ROW: rowName,
    RESOURCE: ({ resourceId }) => resourceId,
    BRANCH: ({ branchId }) => branchId,
  });
  const locks = pageOf(page, rows);
  const json = { ...lookup, locks: locks.json };
  if (live === null) return { json, text: `${columns([[xid, `finished: ${outcome}`]])}\n${locks.text}` };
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
  return { json, text: [facts, hidden > 0 ? `${branches}\nand ${hidden} more` : branches, locks.text].join('\n\n') };
}

async function locks({ node, operands: [row = ''], paging }: Invocation): Promise<Answer> {
  const [tableName, ...key] = row.split(':');
  const page = await node.page<View.Lock>('locks', { table: tableName, pk: key.join(':'), ...paging });
  const text = table(page.data, row === '' ? 'empty.locks' : 'empty.row', {
    ROW: rowName,
    RESOURCE: ({ resourceId }) => resourceId,
    'HELD BY': ({ xid }) => xid,
    STATUS: ({ holder }) => holder?.status,
    AGE: ({ holder }) => holder && duration(holder.ageMs),
    'LAST ERROR': ({ holder }) => holder?.lastError,
  });
  return pageOf(page, text);
}

async function hot({ node }: Invocation): Promise<Answer> {
  const { hotRows: items } = await node.ask<View.NodeActivity>('activity');
  const text = table(items, 'empty.hotRows', {
    ROW: rowName,
    RESOURCE: ({ resourceId }) => resourceId,
    CONFLICTS: ({ conflicts }) => conflicts,
    LAST: ({ lastAtMs }) => timestamp(lastAtMs),
  });
  return { json: { items }, text };
}

async function clients({ node, paging }: Invocation): Promise<Answer> {
  const page = await node.page<View.ConnectedClient>('clients', paging);
  const text = table(page.data, 'empty.clients', {
    APPLICATION: ({ applicationId }) => applicationId,
    ADDRESS: ({ address }) => address,
    ROLE: ({ roles }) => roles.join(),
    VERSION: ({ version }) => version,
    SINCE: ({ connectedAtMs }) => timestamp(connectedAtMs),
    RESOURCES: ({ resources }) => resources.join(' '),
  });
  return pageOf(page, text);
}

async function outcomes({ node }: Invocation): Promise<Answer> {
  const { outcomes: items } = await node.ask<View.NodeActivity>('activity');
  const text = table(items, 'empty.outcomes', {
    XID: ({ xid }) => xid,
    NAME: ({ name }) => name,
    OUTCOME: ({ status }) => status,
    TOOK: ({ beginTimeMs, endTimeMs }) => duration(endTimeMs - beginTimeMs),
    ENDED: ({ endTimeMs }) => timestamp(endTimeMs),
  });
  return { json: { items }, text };
}

export const QUESTIONS: Readonly<Record<string, Command>> = {
  status: { operands: [], help: 'counts by state, rate and latency', run: status },
  list: {
    operands: ['[STATE]'],
    help: 'attention (default), failed, stopped, retrying, finishing, open or all',
    run: list,
  },
  show: { operands: ['XID'], help: 'why it is not finished, its branches and rows; or its outcome', run: show },
  locks: { operands: ['[TABLE:KEY]'], help: 'who holds a row; TABLE or :KEY alone will do', run: locks },
  hot: { operands: [], help: 'the rows with the most conflicts', run: hot },
  clients: { operands: [], help: 'connected TMs and RMs', run: clients },
  outcomes: { operands: [], help: 'transactions that finished last', run: outcomes },
};
