// What is said above every page.

import { conditions, feedError, session } from './api.js';
import { h, redraw } from './dom.js';
import { code, secondary } from './parts.js';
import { notice } from './repairs.js';
import { dateTime, t } from './words.js';

/** @import * as View from '../api/views.js' */

const SEEN_KEY = 'verdict.alarmsSeenUntilMs';
const ALARMS_SHOWN = 3;

/** @param {string} problem */
const storeDown = (problem) =>
  h(
    'div.notice.banner.failed',
    h('h2', t('store.down')),
    h('p', t('store.meaning')),
    h('p', t('store.advice')),
    secondary(code(problem)),
  );

/** @param {readonly View.Alarm[]} alarms */
function alarmBanner(alarms) {
  const unseen = alarms.filter(({ atMs }) => atMs > Number(localStorage.getItem(SEEN_KEY)));
  const [newest] = unseen;
  if (newest === undefined) return undefined;
  const dismiss = () => {
    localStorage.setItem(SEEN_KEY, `${newest.atMs}`);
    redraw();
  };
  /** @param {View.Alarm} alarm */
  const line = ({ node, atMs, message, detail }) =>
    h('div', h('bdi', message), secondary(dateTime(atMs), ' · ', code(node), detail && [' · ', code(detail)]));
  return h(
    'div.notice.banner.failed',
    h('h2', t('store.alarm')),
    unseen.slice(0, ALARMS_SHOWN).map(line),
    h('div.buttons', h('button', { type: 'button', onclick: dismiss }, t('store.dismiss'))),
  );
}

export function banners() {
  const { storeProblem, alarms = [] } = conditions() ?? {};
  const error = feedError();
  return [
    storeProblem ? storeDown(storeProblem) : error && h('p.notice.failed', t('error.stale', { cause: error })),
    alarmBanner(alarms),
    session.isPaused && h('p.notice.open', t('updates.paused')),
    notice && h(`p.notice.${notice.tone}`, notice.text),
  ];
}
