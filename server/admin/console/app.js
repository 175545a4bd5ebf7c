import { conditions, dropUnwantedFeeds, hurry, logOut, refreshAll, session, watch } from './api.js';
import { banners } from './banners.js';
import { clientsPage, nodesPage } from './cluster-pages.js';
import { h, merge, submitting } from './dom.js';
import { auditPage, historyPage, outcomesPage } from './history-pages.js';
import { loginPage } from './login-page.js';
import { overviewPage } from './overview-page.js';
import { address, badge } from './parts.js';
import { rowsPage } from './rows-page.js';
import { PASTED_CHARS_MAX, searchPage } from './search-page.js';
import { transactionPage } from './transaction-page.js';
import { transactionsPage } from './transactions-page.js';
import { language, number, setLanguage, t } from './words.js';

const REDRAW_PERIOD_MS = 1000;
const SECTIONS = {
  overview: overviewPage,
  transactions: transactionsPage,
  rows: rowsPage,
  history: historyPage,
  audit: auditPage,
  clients: clientsPage,
  nodes: nodesPage,
};
const PAGES = { ...SECTIONS, transaction: transactionPage, outcomes: outcomesPage, search: searchPage };

/** @typedef {keyof typeof PAGES} PageName */

/** @type {{ [Name in PageName]?: keyof typeof SECTIONS }} */
const SECTION_OF = { transaction: 'transactions', outcomes: 'history' };

let shownPlace = '';
let shownTrouble = '';

function currentRoute() {
  const [, name = '', query] = /^#?\/?(\w*)\??(.*)$/.exec(location.hash) ?? [];
  const parameters = Object.fromEntries(new URLSearchParams(query));
  return { name: /** @type {PageName} */ (Object.hasOwn(PAGES, name) ? name : 'overview'), parameters };
}

/** @type {(fields: Record<string, string>, form: HTMLFormElement) => void} */
function search({ query = '' }, form) {
  if (query.trim() === '') return;
  location.assign(address('search', { q: query.trim() }));
  form.reset();
  refreshAll();
}

function togglePause() {
  session.isPaused = !session.isPaused;
  refreshAll();
}

/** @param {PageName} page */
function navigation(page) {
  const census = watch('census')?.data;
  const { blocking = 0, orphanedLocks = 0 } = conditions() ?? {};
  const halted = census ? census.failed + census.stopped : 0;
  const stuck = halted + blocking + (census?.retrying ?? 0);
  // Not the number that are retrying, which on a busy cluster changes all the time.
  const trouble = `${halted} ${blocking} ${orphanedLocks} ${stuck > 0}`;
  if (trouble !== shownTrouble) hurry();
  shownTrouble = trouble;
  const section = SECTION_OF[page] ?? page;
  /** @param {PageName} name */
  const item = (name) =>
    h(
      'a',
      { href: address(name), 'aria-current': name === section && 'page' },
      t(`page.${name}`),
      name === 'transactions' && stuck > 0 && badge(number(stuck), halted > 0 ? 'failed' : 'retrying'),
      name === 'rows' && orphanedLocks > 0 && badge(number(orphanedLocks), 'failed'),
    );
  const label = t('search');
  return [
    h('nav', { 'aria-label': t('page.sections') }, /** @type {PageName[]} */ (Object.keys(SECTIONS)).map(item)),
    h(
      'form.search',
      { role: 'search', onsubmit: submitting(search) },
      h('input', {
        name: 'query',
        required: true,
        maxlength: PASTED_CHARS_MAX,
        autocapitalize: 'none',
        autocomplete: 'off',
        placeholder: label,
        'aria-label': label,
      }),
      h('kbd', { 'aria-hidden': 'true' }, '/'),
    ),
  ];
}

/** @type {(label: string, onclick: () => void, attributes?: Record<string, string>) => Element} */
const quietButton = (label, onclick, attributes) =>
  h('button.quiet', { type: 'button', onclick, ...attributes }, label);

/** @param {PageName} page */
function topBar(page) {
  const other = language === 'zh' ? 'en' : 'zh';
  const { token } = session;
  return h(
    'header.top',
    h('span.brand', h('img', { src: 'console/icon.svg', alt: '' }), 'Verdict'),
    token && navigation(page),
    h(
      'div.tools',
      token && conditions()?.isReadOnly && badge(t('login.readOnly'), 'finishing'),
      token && quietButton(t(session.isPaused ? 'updates.resume' : 'updates.pause'), togglePause),
      quietButton(other === 'zh' ? '中文' : 'English', () => setLanguage(other), { lang: other }),
      token && quietButton(t('login.out'), logOut),
    ),
  );
}

/** @param {string} selector */
function focusOn(selector) {
  const element = document.querySelector(selector);
  if (element instanceof HTMLElement) element.focus();
}

function draw() {
  const { name, parameters } = currentRoute();
  const { pageNum, eventsPage, ...subject } = parameters;
  const place = session.token ? address(name, subject) : 'login';
  const [top, content] = [topBar(name), session.token ? PAGES[name](parameters) : loginPage()];
  const isStale = session.token && conditions()?.storeProblem;
  dropUnwantedFeeds();
  const messages = h('div.messages', { role: 'status' }, session.token && banners());
  const page = h(isStale ? 'div.page.stale' : 'div.page', { 'data-key': place }, content);
  const app = /** @type {HTMLElement} */ (document.getElementById('app'));
  merge(app, h('div', { id: 'app' }, top, h('main', messages, page)));
  document.title = session.token ? `${t(`page.${name}`)} · Verdict` : 'Verdict';
  if (place === shownPlace) return;
  shownPlace = place;
  scrollTo(0, 0);
  focusOn('.login input, h1[tabindex]');
}

setLanguage();
addEventListener('redraw', draw);
addEventListener('hashchange', draw);
addEventListener('keydown', (event) => {
  const isTyping = event.target instanceof Element && event.target.closest('input, dialog');
  if (event.key !== '/' || event.ctrlKey || event.metaKey || isTyping) return;
  event.preventDefault();
  focusOn('.search input');
});
setInterval(draw, REDRAW_PERIOD_MS);
draw();
