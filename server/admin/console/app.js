import { logOut, refreshAll, session, settleFeeds, watch } from './api.js';
import { h, merge, submitting } from './dom.js';
import { clientsPage, outcomesPage, rowsPage, transactionsPage } from './list-pages.js';
import { loginPage } from './login-page.js';
import { overviewPage } from './overview-page.js';
import { address, badge } from './parts.js';
import { notice } from './repairs.js';
import { transactionPage } from './transaction-page.js';
import { language, number, setLanguage, t } from './words.js';

const REDRAW_PERIOD_MS = 1000;
const SECTIONS = {
  overview: overviewPage,
  transactions: transactionsPage,
  rows: rowsPage,
  clients: clientsPage,
  outcomes: outcomesPage,
};
const PAGES = { ...SECTIONS, transaction: transactionPage };

/** @typedef {keyof typeof PAGES} PageName */

let shownPlace = '';

function currentRoute() {
  const [, name = '', query] = /^#?\/?(\w*)\??(.*)$/.exec(location.hash) ?? [];
  const parameters = Object.fromEntries(new URLSearchParams(query));
  return { name: /** @type {PageName} */ (Object.hasOwn(PAGES, name) ? name : 'overview'), parameters };
}

/**
 * An xid, also inside a pasted error message; else `table:key`, or a table alone.
 * @type {(fields: Record<string, string>, form: HTMLFormElement) => void}
 */
function search({ query = '' }, form) {
  const xid = /[\w.:%-]+:\d{1,5}:\d{9,19}\b/.exec(query.replace(/\bxid\s*[:=]/gi, ' '))?.[0];
  const [table, ...key] = query.trim().split(':');
  location.assign(xid ? address('transaction', { xid }) : address('rows', { table, pk: key.join(':') }));
  form.reset();
}

function togglePause() {
  session.isPaused = !session.isPaused;
  refreshAll();
}

/** @param {PageName} page */
function navigation(page) {
  const census = watch('census')?.data;
  const halted = census ? census.failed + census.stopped : 0;
  const count = halted + (census?.retrying ?? 0);
  const section = page === 'transaction' ? 'transactions' : page;
  /** @param {PageName} name */
  const item = (name) =>
    h(
      'a',
      { href: address(name), 'aria-current': name === section && 'page' },
      t(`page.${name}`),
      name === 'transactions' && count > 0 && badge(number(count), halted > 0 ? 'failed' : 'retrying'),
    );
  const label = t('search');
  return [
    h('nav', { 'aria-label': t('page.sections') }, /** @type {PageName[]} */ (Object.keys(SECTIONS)).map(item)),
    h(
      'form.search',
      { role: 'search', onsubmit: submitting(search) },
      h('input', { name: 'query', required: true, autocomplete: 'off', placeholder: label, 'aria-label': label }),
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
  const { pageNum, ...subject } = parameters;
  const place = session.token ? address(name, subject) : 'login';
  const [top, content] = [topBar(name), session.token ? PAGES[name](parameters) : loginPage()];
  const error = settleFeeds();
  const messages = h(
    'div.messages',
    { role: 'status' },
    error && h('p.notice.failed', t('error.stale', { cause: error })),
    session.isPaused && session.token && h('p.notice.open', t('updates.paused')),
    notice && session.token && h(`p.notice.${notice.tone}`, notice.text),
  );
  const app = /** @type {HTMLElement} */ (document.getElementById('app'));
  merge(app, h('div', { id: 'app' }, top, h('main', messages, h('div.page', { 'data-key': place }, content))));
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
