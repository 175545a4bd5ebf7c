// Our own routes: what the console and the command line need and Seata's routes do not tell.

import { GlobalStatus, nameOf } from '../../../codec/enums.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Page, PageRequest, Store, Transaction } from '../../../store/contract.js';
import type { Row } from '../../../store/rows.js';
import { addressOf, isSaga } from '../../core/attempt.js';
import type { Clients } from '../../rpc/clients.js';
import { VERSION } from '../../version.js';
import type { Activity } from '../activity/activity.js';
import { BadRequest, type HttpReply, type Route, success } from '../route.js';
import { STATE_NAMES, STATES, stateOf } from '../states.js';
import { CONTROLS } from './control-table.js';
import type { Explainer } from './explainer.js';
import { listHeldRows } from './held-rows.js';
import { Parameters, paged } from './parameters.js';
import { SEATA_PREFIX } from './seata-queries.js';
import type * as View from './views.js';

const PAGE_SIZE_MAX = 100;
const HOT_ROWS_SHOWN = 20;
const BRANCHES_SHOWN_MAX = 200;
const DATA_CHARS_SHOWN_MAX = 4000;

export interface InsightSources {
  /** `host:port`, as in xids. */
  readonly address: string;
  readonly store: Store;
  readonly clients: Clients;
  readonly activity: Activity;
  readonly explainer: Explainer;
}

const rowView = ({ resourceId, table, pk }: Row): View.RowName => ({ resourceId: maskSecrets(resourceId), table, pk });

/** From memory alone, so that it can be asked often and answers while the store is down. */
function activity({ address, store, activity }: InsightSources): HttpReply {
  return success({
    node: { address, version: VERSION, sharedStore: store.shared, uptimeMs: Math.round(performance.now()) },
    samples: activity.samples,
    hotRows: activity.hotRows.top(HOT_ROWS_SHOWN, Date.now()).map(({ row, ...rest }) => ({ ...rowView(row), ...rest })),
    outcomes: activity.outcomes().map((outcome) => ({ ...outcome, status: nameOf(GlobalStatus, outcome.status) })),
  } satisfies View.NodeActivity);
}

async function census({ store }: InsightSources): Promise<HttpReply> {
  const counts = Object.fromEntries(STATE_NAMES.map((state) => [state, 0])) as View.Census;
  for (const { status, count } of await store.census()) counts[stateOf(status)] += count;
  return success(counts);
}

/** Those that wait for an operator come first, so that a flood of retries cannot bury them. */
async function needingAttention(store: Store, { offset, limit }: PageRequest): Promise<Page<Transaction>> {
  const halted = await store.listTransactions({ statuses: [...STATES.failed, ...STATES.stopped] }, { offset, limit });
  const rest = { offset: Math.max(0, offset - halted.total), limit };
  const retrying = await store.listTransactions({ statuses: STATES.retrying }, rest);
  return { items: [...halted.items, ...retrying.items].slice(0, limit), total: halted.total + retrying.total };
}

async function transactions({ store, explainer }: InsightSources, given: Parameters): Promise<HttpReply> {
  const paging = given.paging(PAGE_SIZE_MAX);
  const wanted = given.text('state') ?? 'all';
  const state = STATE_NAMES.find((name) => name === wanted);
  if (state === undefined && wanted !== 'all' && wanted !== 'attention') {
    throw new BadRequest(`state must be one of attention, all, ${STATE_NAMES.join(', ')}`);
  }
  const { items, total } = await (wanted === 'attention'
    ? needingAttention(store, paging)
    : store.listTransactions({ statuses: state && STATES[state] }, paging));
  return paged(paging, { items: items.map((transaction) => explainer.explain(transaction)), total });
}

function detailOf(transaction: Transaction, explainer: Explainer): View.TransactionDetail {
  const view = explainer.explain(transaction);
  const isShown = (id: bigint, index: number): boolean =>
    index < BRANCHES_SHOWN_MAX || `${id}` === view.waitingFor?.branchId;
  const controls = CONTROLS.filter(
    ({ action, allowedIn }) =>
      allowedIn.includes(transaction.status) && !(isSaga(transaction) && /branch/.test(action)),
  );
  return {
    ...view,
    branchCount: transaction.branches.length,
    branches: transaction.branches
      .filter(({ branchId }, index) => isShown(branchId, index))
      .map((branch) => ({
        ...explainer.describe(branch),
        reachableAt: explainer.describe(addressOf(transaction, branch)).reachableAt,
        applicationData: branch.applicationData.slice(0, DATA_CHARS_SHOWN_MAX),
      })),
    actions: Object.fromEntries(
      controls.map(({ action, method, path }) => [action, { method, path: SEATA_PREFIX + path }]),
    ),
  };
}

async function transaction({ store, explainer }: InsightSources, given: Parameters): Promise<HttpReply> {
  const xid = given.requiredText('xid');
  const { status, transaction } = await store.read(xid);
  return success({
    xid,
    live: transaction ? detailOf(transaction, explainer) : null,
    outcome: transaction || status === GlobalStatus.Finished ? null : nameOf(GlobalStatus, status),
  } satisfies View.Lookup);
}

async function locks({ store, explainer }: InsightSources, given: Parameters): Promise<HttpReply> {
  const paging = given.paging(PAGE_SIZE_MAX);
  const filter = { xid: given.text('xid'), table: given.text('table'), pk: given.text('pk') };
  const { items, total } = await listHeldRows(store, filter, paging);
  const views = items.map(({ row, xid, branchId, holder }): View.Lock => {
    return { ...rowView(row), xid, branchId: `${branchId}`, holder: holder ? explainer.explain(holder) : null };
  });
  return paged(paging, { items: views, total });
}

function clients({ clients }: InsightSources, given: Parameters): HttpReply {
  const paging = given.paging(PAGE_SIZE_MAX);
  const all = clients.all().sort((a, b) => (a.clientId < b.clientId ? -1 : 1));
  const items = all.slice(paging.offset, paging.offset + paging.limit).map(
    (client): View.ConnectedClient => ({
      applicationId: client.applicationId,
      group: client.group,
      address: `${client.connection.host}:${client.connection.port}`,
      roles: [...(client.tmVersion === undefined ? [] : ['TM']), ...(client.isRm ? ['RM'] : [])],
      version: client.connection.dialect.version,
      connectedAtMs: client.connectedAtMs,
      callsPending: client.callsPending,
      resources: [...client.resources].map(maskSecrets),
    }),
  );
  return paged(paging, { items, total: all.length });
}

export const insightRoutes = (sources: InsightSources): Route[] =>
  Object.entries({ activity, census, transactions, transaction, locks, clients }).map(([name, answer]) => ({
    methods: ['GET'],
    path: `/api/v1/verdict/${name}`,
    access: 'login',
    async handle({ parameters }) {
      const startedMs = performance.now();
      const reply = await answer(sources, new Parameters(parameters));
      // The console paces itself by this.
      return { ...reply, headers: { 'server-timing': `total;dur=${(performance.now() - startedMs).toFixed(1)}` } };
    },
  }));
