import { redraw, urlOf } from './dom.js';
import { t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @typedef {Record<string, string | number | undefined>} Query
 * @typedef {View.Envelope<unknown> & { busyMs?: number, retryAfter?: string | null }} Reply
 * @typedef {{ isOutdated: boolean, answeredMs: number, busyMs: number, isAsking?: boolean, isWanted?: boolean, error?: string, reply?: Reply }} Feed
 */

const TOKEN_KEY = 'verdict.token';
const CONDITIONS_KEY = 'conditions?';
const REFRESH_MS_MIN = 1500;
const REFRESH_MS_MAX = 30_000;
/** A question that keeps the store busy is asked that much more rarely. */
const REST_PER_BUSY_MS = 200;
/** For a while after something is known to have changed, the rests are shorter. */
const HURRY_MS = 10_000;
const HURRIED_REST_PER_BUSY_MS = 10;
/** These read one transaction, or what the node gathers at its own pace for all who ask. */
const CHEAP = ['conditions', 'cluster', 'transaction'];
const QUERY_TIMEOUT_MS = 60_000;

export const session = { token: sessionStorage.getItem(TOKEN_KEY), hasExpired: false, isPaused: false };
/** @type {Map<string, Feed>} */
const feeds = new Map();
let hurryUntilMs = 0;

/** @param {Query} parameters */
export const queryOf = (parameters) =>
  new URLSearchParams(Object.entries(parameters).flatMap(([name, value]) => (value ? [[name, `${value}`]] : [])));

/** @type {(token: string | null, hasExpired: boolean) => void} */
function setToken(token, hasExpired) {
  if (token) sessionStorage.setItem(TOKEN_KEY, token);
  else sessionStorage.removeItem(TOKEN_KEY);
  Object.assign(session, { token, hasExpired });
  feeds.clear();
  redraw();
}

export const logOut = () => setToken(null, false);

/**
 * Resolves with the reply's envelope, and never rejects.
 * @type {(path: string, options: RequestInit) => Promise<Reply>}
 */
async function send(path, options) {
  let message = t('error.unreachable');
  try {
    const response = await fetch(urlOf(`.${path}`), options);
    // A node always answers in JSON, so anything else is a proxy's page.
    message = t('error.proxy', { status: response.status });
    const busyMs = Number(response.headers.get('server-timing')?.split('dur=')[1]) || 0;
    return { ...(await response.json()), busyMs, retryAfter: response.headers.get('retry-after') };
  } catch {
    return { code: '', data: null, success: false, message };
  }
}

/** @param {Record<string, string>} credentials */
export async function logIn(credentials) {
  const headers = { 'content-type': 'application/json' };
  const reply = await send('/api/v1/auth/login', { method: 'POST', headers, body: JSON.stringify(credentials) });
  if (reply.success) setToken(`${reply.data}`, false);
  return reply;
}

/** @type {(method: string, path: string, parameters: Query, signal?: AbortSignal) => Promise<Reply>} */
export async function call(method, path, parameters, signal) {
  const { token } = session;
  const reply = await send(`${path}?${queryOf(parameters)}`, {
    method,
    // The Authorization header is left to the browser, for a proxy's basic authentication.
    headers: { 'x-verdict-token': token ?? '' },
    signal,
  });
  if (reply.code === '401' && token === session.token) setToken(null, true);
  return reply;
}

/** @type {(feed: Feed, name: string, parameters: Query) => Promise<void>} */
async function refresh(feed, name, parameters) {
  Object.assign(feed, { isAsking: true, isOutdated: false });
  const reply = await call('GET', `/api/v1/verdict/${name}`, parameters, AbortSignal.timeout(QUERY_TIMEOUT_MS));
  // A store that is down makes answers slow without being busy, and its return should be seen at once.
  const busyMs = reply.success && !CHEAP.includes(name) ? (reply.busyMs ?? 0) : 0;
  Object.assign(feed, { isAsking: false, answeredMs: performance.now(), busyMs });
  const conditionsFeed = feeds.get(CONDITIONS_KEY);
  // They tell whether the store is the reason.
  if (conditionsFeed && !reply.success && !feed.error) conditionsFeed.isOutdated = true;
  feed.error = reply.success ? undefined : reply.message;
  if (reply.success) feed.reply = reply;
  redraw();
}

/** @param {Feed} feed */
function restMsOf({ busyMs }) {
  const factor = performance.now() < hurryUntilMs ? HURRIED_REST_PER_BUSY_MS : REST_PER_BUSY_MS;
  return Math.max(REFRESH_MS_MIN, Math.min(busyMs * factor, REFRESH_MS_MAX));
}

/**
 * The latest reply to a question, or nothing yet. It is asked again for as long as redraws keep wanting it.
 * @template {keyof View.Answers} Name
 * @param {Name} name
 * @param {Query} parameters
 */
export function watch(name, parameters = {}) {
  const key = `${name}?${queryOf(parameters)}`;
  const feed = feeds.get(key) ?? { isOutdated: true, answeredMs: 0, busyMs: 0 };
  feeds.set(key, feed);
  feed.isWanted = true;
  const isDue = !session.isPaused && !document.hidden && performance.now() >= feed.answeredMs + restMsOf(feed);
  if (!feed.isAsking && (feed.isOutdated || isDue)) refresh(feed, name, parameters);
  return /** @type {View.Answers[Name] | undefined} */ (feed.reply);
}

export const conditions = () => watch('conditions')?.data;

/** Why one of the page's questions has no fresh answer. */
export const feedError = () => [...feeds.values()].find(({ error }) => error)?.error;

export function refreshAll() {
  for (const feed of feeds.values()) feed.isOutdated = true;
  redraw();
}

export function hurry() {
  hurryUntilMs = performance.now() + HURRY_MS;
}

/** Call after a page is built: drops the questions that it did not ask. */
export function dropUnwantedFeeds() {
  for (const [key, feed] of feeds) {
    if (feed.isWanted) feed.isWanted = false;
    else feeds.delete(key);
  }
}
