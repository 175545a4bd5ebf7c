import { conditions, watch } from './api.js';
import { causesCard } from './causes.js';
import { h } from './dom.js';
import { address, badge, heading, link } from './parts.js';
import { plot } from './plot.js';
import { hotRowsCard } from './rows-page.js';
import { duration, number, t } from './words.js';

/** @import * as View from '../api/views.js' */

const ROWS_SHOWN = 5;
const CAUSES_SHOWN = 6;
const TILES = /** @type {const} */ (['failed', 'stopped', 'retrying', 'finishing', 'open']);

/** @type {(state: View.State, count: number | undefined) => Element} */
function tile(state, count) {
  const isAlarming = count !== undefined && count > 0 && !['open', 'finishing'].includes(state);
  return h(
    `a.card.tile.${isAlarming ? state : 'calm'}`,
    { href: address('transactions', { state }) },
    h('strong', count === undefined ? '–' : number(count)),
    h('span', t(`state.${state}`)),
  );
}

/** @param {readonly View.Sample[]} samples */
function plots(samples) {
  const perSecond = t('plot.perSecond');
  return h(
    'div.plots',
    plot(t('plot.rate'), perSecond, samples, {
      committedPerSecond: t('plot.committed'),
      notCommittedPerSecond: t('plot.notCommitted'),
    }),
    plot(t('plot.latency'), t('plot.ms'), samples, { latencyP50Ms: t('plot.median'), latencyP99Ms: 'p99' }),
    plot(t('plot.conflicts'), perSecond, samples, { conflictsPerSecond: t('plot.rowTaken') }),
    plot(t('plot.backlog'), t('plot.transactions'), samples, {
      open: t('state.open'),
      inPhaseTwo: t('plot.inPhaseTwo'),
    }),
  );
}

/** @param {readonly View.NodeView[]} nodes */
function describeNodes(nodes) {
  const [{ address, facts } = { address: '', facts: null }] = nodes;
  if (nodes.length === 1 && facts) {
    return h(
      'span.secondary',
      t('overview.node', { address, version: facts.version, uptime: duration(facts.uptimeMs) }),
    );
  }
  const ready = nodes.filter(({ state }) => state === 'ready').length;
  const summary = badge(
    t('overview.nodes', { ready, total: nodes.length }),
    ready < nodes.length ? 'retrying' : 'good',
  );
  const isWhole = conditions()?.hasHistory !== false && nodes.every(({ state }) => state !== 'unreported');
  return [link('nodes', {}, summary), h('span.secondary', t(isWhole ? 'overview.summed' : 'overview.partial'))];
}

export function overviewPage() {
  const cluster = watch('cluster')?.data;
  const census = watch('census')?.data;
  return [
    heading(t('page.overview'), cluster && !conditions()?.storeProblem && describeNodes(cluster.nodes)),
    h(
      'div.tiles',
      TILES.map((state) => tile(state, census?.[state])),
    ),
    causesCard(t('state.attention'), CAUSES_SHOWN),
    plots(cluster?.samples ?? []),
    hotRowsCard(ROWS_SHOWN),
  ];
}
