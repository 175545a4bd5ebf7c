// Our own questions: what the console and the command line need and Seata's routes do not tell.

import { GlobalStatus, nameOf } from '../../../codec/enums.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Page, PageRequest, RowLock, Store, Transaction } from '../../../store/contract.js';
import type { History } from '../../../store/history/history.js';
import { addressOf, isSaga } from '../../core/attempt.js';
import type { Cluster } from '../cluster/cluster.js';
import { BadRequest, type HttpReply, type HttpRequest, type Route, success } from '../route.js';
import { findInHistory, findLive, findLocks } from '../search/search.js';
import { termsOf } from '../search/terms.js';
import { STATE_NAMES, STATES, stateOf } from '../states.js';
import { CONTROLS, OWN_CONTROLS, OWN_PREFIX, pathOf } from './control-table.js';
import type { Explainer } from './explainer.js';
import type { StoreWatch } from './health.js';
import { withHolders } from './held-rows.js';
import { Parameters, paged } from './parameters.js';
import type { Stuck } from './stuck.js';
import type * as View from './views.js';

const PAGE_SIZE_MAX = 100;
const BRANCHES_SHOWN_MAX = 200;
const DATA_CHARS_SHOWN_MAX = 4000;
const MATCHES_SHOWN = { offset: 0, limit: 20 };
const SEARCH_CHARS_MAX = 4000;
/** A page of the history is cut from all that comes before it. Older events are reached by their time. */
const HISTORY_OFFSET_MAX = 5000;

export interface InsightSources {
  readonly store: Store;
  readonly storeWatch: StoreWatch;
  readonly cluster: Cluster;
  readonly explainer: Explainer;
  readonly stuck: Stuck;
  readonly history: History | undefined;
}

type Question = (sources: InsightSources, given: Parameters, request: HttpRequest) => HttpReply | Promise<HttpReply>;

const pageOf = <Item>(all: readonly Item[], { offset, limit }: PageRequest): Page<Item> => ({
  items: all.slice(offset, offset + limit),
  total: all.length,
});

/** From memory alone, so that it can be asked often and answers while the store is down. */
const activity: Question = ({ store, cluster: { own } }) => {
  const { address, version, uptimeMs } = own.status;
  const { samples, hotRows, outcomes } = own;
  const node = { address, version, sharedStore: store.shared, uptimeMs };
  return success({ node, samples, hotRows, outcomes } satisfies View.NodeActivity);
};

const cluster: Question = async ({ cluster }) => {
  await cluster.refresh();
  return success(cluster.view());
};

/** Answers while the store is down too, since saying so is its first job. */
const conditions: Question = async ({ storeWatch, cluster, explainer, stuck, history }, _given, { isReadOnly }) => {
  const storeProblem = await storeWatch.problem();
  const [orphans] = storeProblem === null ? await Promise.all([stuck.orphans.get(), explainer.refresh()]) : [];
  return success({
    storeProblem,
    alarms: cluster.alarms,
    blocking: explainer.blocking.length,
    orphanedLocks: orphans?.total ?? 0,
    hasHistory: history !== undefined,
    isReadOnly,
  } satisfies View.Conditions);
};

const census: Question = async ({ store }) => {
  const counts = Object.fromEntries(STATE_NAMES.map((state) => [state, 0])) as View.Census;
  for (const { status, count } of await store.census()) counts[stateOf(status)] += count;
  return success(counts);
};

const causes: Question = async ({ explainer, stuck }) => {
  await explainer.refresh();
  return success(await stuck.causes());
};

const transactions: Question = async ({ store, explainer, stuck }, given) => {
  const paging = given.paging(PAGE_SIZE_MAX);
  const [wanted, group] = [given.text('state') ?? 'all', given.text('group')];
  const state = STATE_NAMES.find((name) => name === wanted);
  if (state === undefined && wanted !== 'all' && wanted !== 'attention') {
    throw new BadRequest(`state must be one of attention, all, ${STATE_NAMES.join(', ')}`);
  }
  if (group !== undefined) return paged(paging, pageOf(await stuck.membersOf(group), paging));
  const filter = {
    applicationId: given.text('applicationId'),
    beganFromMs: given.integer('from'),
    beganToMs: given.integer('to'),
  };
  await explainer.refresh();
  const { items, total } = await (wanted === 'attention'
    ? stuck.list(filter, paging)
    : store.listTransactions({ ...filter, statuses: state && STATES[state] }, paging));
  return paged(paging, { items: items.map((transaction) => explainer.explain(transaction)), total });
};

function detailOf(transaction: Transaction, explainer: Explainer): View.TransactionDetail {
  const view = explainer.explain(transaction);
  const isShown = (id: bigint, index: number): boolean =>
    index < BRANCHES_SHOWN_MAX || `${id}` === view.waitingFor?.branchId;
  const controls = [...OWN_CONTROLS, ...CONTROLS].filter(
    ({ action, allowedIn }) =>
      allowedIn.includes(transaction.status) && !(isSaga(transaction) && /branch/.test(action)),
  );
  return {
    ...view,
    branchCount: transaction.branches.length,
    branches: transaction.branches
      .filter(({ branchId }, index) => isShown(branchId, index))
      .map((branch) => ({
        ...explainer.describe(branch, addressOf(transaction, branch)),
        applicationData: branch.applicationData.slice(0, DATA_CHARS_SHOWN_MAX),
      })),
    actions: Object.fromEntries(
      controls.map((control) => [control.action, { method: control.method, path: pathOf(control) }]),
    ),
  };
}

/** This node knows only that it cannot reach the RM. What the RM answered to the node that can is in the timeline. */
async function withPeersError(live: View.TransactionDetail, history?: History): Promise<View.TransactionDetail> {
  const { xid, state, waitingFor: branch } = live;
  if (history === undefined || state !== 'retrying' || !branch?.reachableVia) return live;
  const retries = await history.find({ xid, kind: 'retrying' }, MATCHES_SHOWN).catch(() => undefined);
  const last = retries?.events.find(({ node }) => node === branch.reachableVia?.node);
  const answer = last?.answers?.find(({ branchId }) => branchId === branch.branchId);
  return answer ? { ...live, lastError: `branch ${branch.branchId} on ${branch.resourceId}: ${answer.text}` } : live;
}

const transaction: Question = async ({ store, explainer, history }, given) => {
  const xid = given.requiredText('xid');
  await explainer.refresh();
  const { status, transaction } = await store.read(xid);
  return success({
    xid,
    live: transaction ? await withPeersError(detailOf(transaction, explainer), history) : null,
    outcome: transaction || status === GlobalStatus.Finished ? null : nameOf(GlobalStatus, status),
    orphanedLocks: transaction ? 0 : (await store.listLocks({ xid }, { offset: 0, limit: 1 })).total,
  } satisfies View.Lookup);
};

async function lockViews({ store, explainer }: InsightSources, page: Page<RowLock>): Promise<Page<View.Lock>> {
  const { items, total } = await withHolders(store, page);
  const views = items.map(({ row: { resourceId, table, pk }, xid, branchId, holder }) => ({
    ...{ resourceId: maskSecrets(resourceId), table, pk, xid, branchId: `${branchId}` },
    holder: holder ? explainer.explain(holder) : null,
  }));
  return { items: views, total };
}

function searchTextOf(given: Parameters): string | undefined {
  const text = given.text('q');
  if (text && text.length > SEARCH_CHARS_MAX) throw new BadRequest(`q must be at most ${SEARCH_CHARS_MAX} characters`);
  return text;
}

const locks: Question = async (sources, given) => {
  const { store, explainer, stuck } = sources;
  const [paging, pasted] = [given.paging(PAGE_SIZE_MAX), searchTextOf(given)];
  const filter = { xid: given.text('xid'), table: given.text('table'), pk: given.text('pk') };
  await explainer.refresh();
  let page: Page<RowLock>;
  if (given.text('orphaned') === 'true') {
    const { items, total } = await stuck.orphans.get();
    page = { ...pageOf(items, paging), total };
  } else if (pasted === undefined) page = await store.listLocks(filter, paging);
  else page = pageOf(await findLocks(store, termsOf(pasted)), paging);
  return paged(paging, await lockViews(sources, page));
};

const clients: Question = async ({ cluster }, given) => {
  const [paging, applicationId] = [given.paging(PAGE_SIZE_MAX), given.text('applicationId')];
  const isOfCluster = given.text('scope') === 'cluster';
  if (isOfCluster) await cluster.refresh();
  const all = (isOfCluster ? cluster.live : [cluster.own]).flatMap((report) => report.clients);
  const keyOf = (client: View.ConnectedClient): string => `${client.applicationId}:${client.address}`;
  const wanted = all.filter((client) => (applicationId ?? client.applicationId) === client.applicationId);
  return paged(
    paging,
    pageOf(
      wanted.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)),
      paging,
    ),
  );
};

const history: Question = async ({ history }, given) => {
  const paging = given.paging(PAGE_SIZE_MAX);
  if (paging.offset > HISTORY_OFFSET_MAX) throw new BadRequest('that page is too far back; give a time with `to`');
  const kind = given.text('kind');
  if (kind !== undefined && kind !== 'repair') throw new BadRequest('kind must be repair');
  const filter = { xid: given.text('xid'), applicationId: given.text('applicationId'), kind } as const;
  const found = await history?.find({ ...filter, fromMs: given.integer('from'), toMs: given.integer('to') }, paging);
  return success({ isKept: found !== undefined, events: [], hasMore: false, ...found } satisfies View.HistoryView);
};

const search: Question = async (sources, given) => {
  const { store, cluster, explainer, stuck, history } = sources;
  const terms = termsOf(searchTextOf(given) ?? given.requiredText('q'));
  await explainer.refresh();
  // An xid is the address of the node that began it, and the transaction's id.
  const guesses = terms.id === undefined ? [] : cluster.addresses.map((address) => `${address}:${terms.id}`);
  const xids = terms.xid === undefined ? guesses : [terms.xid];
  const [held, live, past] = await Promise.all([
    findLocks(store, terms),
    findLive(store, stuck, terms, xids),
    history ? findInHistory(history, terms).catch(() => []) : [],
  ]);
  const statuses = await Promise.all(xids.map((xid) => store.status(xid)));
  const { items: rows } = await lockViews(sources, pageOf(held, MATCHES_SHOWN));
  return success({
    xid: terms.xid ?? xids.find((_, at) => statuses[at] !== GlobalStatus.Finished) ?? null,
    rows,
    rowCount: held.length,
    transactions: pageOf(live, MATCHES_SHOWN).items.map((one) => explainer.explain(one)),
    transactionCount: live.length,
    history: pageOf(
      past.filter(({ xid }) => !live.some((one) => one.xid === xid)),
      MATCHES_SHOWN,
    ).items,
  } satisfies View.SearchResult);
};

const QUESTIONS = {
  ...{ activity, cluster, conditions, census, causes, transactions },
  ...{ transaction, locks, clients, history, search },
} satisfies Record<keyof View.Answers, Question>;

export const insightRoutes = (sources: InsightSources): Route[] =>
  Object.entries(QUESTIONS).map(([name, answer]) => ({
    methods: ['GET'],
    path: OWN_PREFIX + name,
    access: 'login',
    onlyReads: true,
    async handle(request) {
      const startedMs = performance.now();
      const reply = await answer(sources, new Parameters(request.parameters), request);
      // The console paces itself by this.
      return { ...reply, headers: { 'server-timing': `total;dur=${(performance.now() - startedMs).toFixed(1)}` } };
    },
  }));
