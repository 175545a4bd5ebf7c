// The nodes of the cluster, and the clients on all of them.

import { conditions, watch } from './api.js';
import { h } from './dom.js';
import { filterForm } from './filters.js';
import { badge, code, folded, heading, none, pager, secondary, table } from './parts.js';
import { dateTime, duration, number, t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @import { Child } from './dom.js'
 */

const RESOURCES_SHOWN = 5;
/** Less than this is within the time that it takes to ask the store. */
const SKEW_MS_NOTED = 1000;

/** @type {Record<View.NodeState, string>} */
const TONES = {
  starting: 'finishing',
  ready: 'good',
  stopping: 'retrying',
  stopped: 'open',
  silent: 'failed',
  unreported: 'retrying',
};

/** @param {View.ConnectedClient} client */
function resourceList({ resources }) {
  const lines = resources.map((resourceId) => h('div', code(resourceId)));
  const rest = lines.splice(RESOURCES_SHOWN);
  return lines.length > 0 ? [lines, rest.length > 0 && folded(t('more', { n: rest.length }), rest)] : none();
}

/** @param {readonly View.NodeView[]} nodes */
const blindSpots = (nodes) =>
  h(
    'div.optional',
    nodes.some(({ state }) => state === 'unreported') &&
      h('p.notice.retrying', t(conditions()?.hasHistory === false ? 'nodes.noHistory' : 'nodes.unreported')),
  );

/** @type {import('./parts.js').Page} */
export function clientsPage({ applicationId, pageNum }) {
  const reply = watch('clients', { scope: 'cluster', applicationId, pageNum, pageSize: 50 });
  const nodes = watch('cluster')?.data.nodes ?? [];
  return [
    heading(t('page.clients'), nodes.length > 1 && h('span.secondary', t('clients.scope'))),
    blindSpots(nodes),
    h(
      'div.card',
      filterForm('clients', { applicationId }),
      table(reply?.data, t(applicationId ? 'empty.filtered' : 'empty.clients'), {
        application: ({ applicationId, group }) => [h('bdi', applicationId), secondary(h('bdi', group))],
        'address name': ({ address }) => code(address),
        ...(nodes.length > 1 && { 'node name': ({ node }) => code(node) }),
        role: ({ roles }) => roles.join(', '),
        'version name': ({ version }) => h('bdi', version),
        'resources wide': resourceList,
        'callsPending figure': ({ callsPending }) => number(callsPending),
        'connected figure': ({ connectedAtMs }) => dateTime(connectedAtMs),
      }),
      pager(reply, 'clients', { applicationId }),
    ),
  ];
}

/** @param {View.NodeFacts} facts */
function clock({ clockSkewMs }) {
  if (Math.abs(clockSkewMs) < SKEW_MS_NOTED) return t('nodes.inStep');
  return badge(
    t(clockSkewMs > 0 ? 'nodes.ahead' : 'nodes.behind', { by: duration(Math.abs(clockSkewMs)) }),
    'retrying',
  );
}

/**
 * The last report of a node that is gone says nothing of the present.
 * @type {(cell: (facts: View.NodeFacts) => Child) => (node: View.NodeView) => Child}
 */
const whileUp =
  (cell) =>
  ({ state, facts }) =>
    facts && state !== 'stopped' && state !== 'silent' ? cell(facts) : none();

/** @param {View.NodeView} node */
const readiness = ({ state, reportedAtMs }) => [
  badge(t(`node.${state}`), TONES[state]),
  (state === 'stopped' || state === 'silent') &&
    reportedAtMs !== null &&
    secondary(t('nodes.lastHeard', { time: dateTime(reportedAtMs) })),
];

export function nodesPage() {
  const nodes = watch('cluster')?.data.nodes;
  return [
    heading(t('page.nodes'), h('span.secondary', t('nodes.scope'))),
    blindSpots(nodes ?? []),
    h(
      'div.card',
      table(nodes, '', {
        'node name': ({ address }) => code(address),
        readiness,
        'version name': ({ facts }) => (facts ? h('bdi', facts.version) : none()),
        clock: whileUp(clock),
        'uptime figure': whileUp(({ uptimeMs }) => duration(uptimeMs)),
        'perSecond figure': whileUp(({ perSecond }) => number(perSecond)),
        'open figure': whileUp(({ open }) => number(open)),
        'inPhaseTwo figure': whileUp(({ inPhaseTwo }) => number(inPhaseTwo)),
        'clients figure': whileUp(({ clients }) => number(clients)),
      }),
    ),
  ];
}
