// Questions about the nodes and what they have seen lately.

import type * as View from '../api/views.js';
import { type Answer, type Command, type Invocation, pageOf } from './command.js';
import { rowName } from './tables.js';
import { columns, duration, table, timestamp } from './text.js';

const RECENT_SAMPLES = 10;

/** The whole cluster's. A node of an older release knows only its own. */
const activityOf = async ({
  node,
  isLocal,
}: Invocation): Promise<Omit<View.NodeActivity, 'node'> & Partial<View.ClusterView>> =>
  (isLocal ? undefined : await node.askIfKnown<View.ClusterView>('cluster')) ?? node.ask<View.NodeActivity>('activity');

async function status(invocation: Invocation): Promise<Answer> {
  const { node } = invocation;
  const { node: self } = await node.ask<View.NodeActivity>('activity');
  const census = await node.ask<View.Census>('census');
  const { samples, nodes = [] } = await activityOf(invocation);
  const { blocking = 0, orphanedLocks = 0, alarms = [] } = (await node.askIfKnown<View.Conditions>('conditions')) ?? {};
  const recent = samples.slice(-RECENT_SAMPLES);
  const mean = (field: 'committedPerSecond' | 'notCommittedPerSecond' | 'conflictsPerSecond'): number =>
    Math.round((10 * recent.reduce((sum, sample) => sum + sample[field], 0)) / (recent.length || 1)) / 10;
  const perSecond = {
    committed: mean('committedPerSecond'),
    notCommitted: mean('notCommittedPerSecond'),
    conflicts: mean('conflictsPerSecond'),
  };
  const busy = recent.findLast(({ latencyP50Ms }) => latencyP50Ms !== null);
  const latencyMs = busy ? { p50: busy.latencyP50Ms, p99: busy.latencyP99Ms } : null;
  const counts = Object.entries(census).map(([state, count]) => `${count} ${state}`);
  const ready = nodes.filter(({ state }) => state === 'ready').length;
  const rowIf = (isShown: boolean, ...cells: string[]): string[][] => (isShown ? [cells] : []);
  const text = columns([
    ['Node', `${self.address}, version ${self.version}, up ${duration(self.uptimeMs)}`],
    ['Transactions', counts.join(', ')],
    ['Per second', `${perSecond.committed} committed, ${perSecond.notCommitted} not, ${perSecond.conflicts} conflicts`],
    ['Latency', latencyMs && `median ${latencyMs.p50} ms, p99 ${latencyMs.p99} ms`],
    ...rowIf(nodes.length > 1, 'Cluster', `${ready} of ${nodes.length} nodes ready; see verdict admin nodes`),
    ...rowIf(blocking > 0, 'Blocking', `${blocking} open, keeping others from their rows; see verdict admin list`),
    ...rowIf(orphanedLocks > 0, 'Stuck rows', `${orphanedLocks} without a transaction; see verdict admin orphans`),
    ...alarms.map((alarm) => ['Alarm', `${timestamp(alarm.atMs)} on ${alarm.node}: ${alarm.message} ${alarm.detail}`]),
  ]);
  return { json: { node: self, transactions: census, perSecond, latencyMs, blocking, orphanedLocks, alarms }, text };
}

async function nodes({ node }: Invocation): Promise<Answer> {
  const { nodes: items } = await node.ask<View.ClusterView>('cluster');
  const { storeProblem } = await node.ask<View.Conditions>('conditions');
  const text = table(items, '', {
    NODE: ({ address, isSelf }) => `${address}${isSelf ? ' (asked)' : ''}`,
    STATE: ({ state }) => state,
    VERSION: ({ facts }) => facts?.version,
    UP: ({ facts }) => facts && duration(facts.uptimeMs),
    CLOCK: ({ facts }) => facts && `${facts.clockSkewMs < 0 ? '-' : '+'}${duration(Math.abs(facts.clockSkewMs))}`,
    'PER SECOND': ({ facts }) => facts?.perSecond,
    OPEN: ({ facts }) => facts?.open,
    'PHASE TWO': ({ facts }) => facts?.inPhaseTwo,
    CLIENTS: ({ facts }) => facts?.clients,
    REPORTED: ({ reportedAtMs }) => reportedAtMs && timestamp(reportedAtMs),
  });
  const warning =
    storeProblem && `\n\n${columns([[`The store is down (${storeProblem}), so this is what was last known.`]])}`;
  return { json: { items, storeProblem }, text: text + (warning ?? '') };
}

async function hot(invocation: Invocation): Promise<Answer> {
  const { hotRows: items } = await activityOf(invocation);
  const text = table(items, 'empty.hotRows', {
    ROW: rowName,
    RESOURCE: ({ resourceId }) => resourceId,
    CONFLICTS: ({ conflicts }) => conflicts,
    LAST: ({ lastAtMs }) => timestamp(lastAtMs),
  });
  return { json: { items }, text };
}

async function clients({ node, paging, filter, isLocal }: Invocation): Promise<Answer> {
  const scope = isLocal ? undefined : 'cluster';
  const page = await node.page<View.ConnectedClient>('clients', { scope, ...filter, ...paging });
  const text = table(page.data, 'empty.clients', {
    APPLICATION: ({ applicationId }) => applicationId,
    ADDRESS: ({ address }) => address,
    ROLE: ({ roles }) => roles.join(),
    VERSION: ({ version }) => version,
    SINCE: ({ connectedAtMs }) => timestamp(connectedAtMs),
    RESOURCES: ({ resources }) => resources.join(' '),
    NODE: (client) => client.node,
  });
  return pageOf(page, text);
}

async function outcomes(invocation: Invocation): Promise<Answer> {
  const { outcomes: items } = await activityOf(invocation);
  const text = table(items, 'empty.outcomes', {
    XID: ({ xid }) => xid,
    NAME: ({ name }) => name,
    OUTCOME: ({ status }) => status,
    TOOK: ({ beginTimeMs, endTimeMs }) => duration(endTimeMs - beginTimeMs),
    ENDED: ({ endTimeMs }) => timestamp(endTimeMs),
  });
  return { json: { items }, text };
}

export const CLUSTER_QUESTIONS: Readonly<Record<string, Command>> = {
  status: { operands: [], options: ['local'], help: 'counts by state, rate and latency', run: status },
  nodes: { operands: [], help: "each node's version, readiness, load and clock", run: nodes },
  clients: { operands: [], options: ['local', 'app'], help: 'connected TMs and RMs', run: clients },
  hot: { operands: [], options: ['local'], help: 'the rows with the most conflicts', run: hot },
  outcomes: { operands: [], options: ['local'], help: 'transactions that finished last', run: outcomes },
};
