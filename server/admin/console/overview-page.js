import { watch } from './api.js';
import { h } from './dom.js';
import { hotRowsCard } from './list-pages.js';
import { address, card, heading, link, transactionTable } from './parts.js';
import { plot } from './plot.js';
import { duration, number, t } from './words.js';

/** @import * as View from '../api/views.js' */

const ROWS_SHOWN = 5;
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

/** @param {View.NodeActivity['node']} node */
function describeNode({ address, version, uptimeMs, sharedStore }) {
  const facts = t('overview.node', { address, version, uptime: duration(uptimeMs) });
  return h('span.secondary', sharedStore ? `${facts} · ${t('overview.shared')}` : facts);
}

export function overviewPage() {
  const activity = watch('activity')?.data;
  const census = watch('census')?.data;
  const attention = watch('transactions', { state: 'attention', pageSize: ROWS_SHOWN });
  const more = attention && attention.total > ROWS_SHOWN && t('overview.showAll', { total: number(attention.total) });
  return [
    heading(t('page.overview'), activity && describeNode(activity.node)),
    h(
      'div.tiles',
      TILES.map((state) => tile(state, census?.[state])),
    ),
    plots(activity?.samples ?? []),
    card(
      t('state.attention'),
      more && link('transactions', {}, more),
      transactionTable(attention?.data, t('empty.attention')),
    ),
    hotRowsCard(ROWS_SHOWN),
  ];
}
