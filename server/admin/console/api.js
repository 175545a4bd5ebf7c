import { redraw } from './dom.js';
import { t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @typedef {Record<string, string | number | undefined>} Query
 * @typedef {View.Envelope<unknown> & { busyMs?: number, retryAfter?: string | null }} Reply
 * @typedef {{ isOutdated: boolean, dueMs: number, isAsking?: boolean, isWanted?: boolean, error?: string, reply?: Reply }} Feed
 */

const TOKEN_KEY = 'verdict.token';
const REFRESH_MS_MIN = 1500;
const REFRESH_MS_MAX = 30_000;
/** A question that keeps the store busy is asked that much more rarely. */
const REST_PER_BUSY_MS = 200;
const QUERY_TIMEOUT_MS = 60_000;

export const session = { token: sessionStorage.getItem(TOKEN_KEY), hasExpired: false, isPaused: false };
/** @type {Map<string, Feed>} */
const feeds = new Map();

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
 * Resolves with the reply's envelope, and never rejects. Paths are made relative, for a proxy's prefix.
 * @type {(path: string, options: RequestInit) => Promise<Reply>}
 */
async function send(path, options) {
  try {
    const response = await fetch(`.${path}`, options);
    const busyMs = Number(response.headers.get('server-timing')?.split('dur=')[1]) || 0;
    return { ...(await response.json()), busyMs, retryAfter: response.headers.get('retry-after') };
  } catch {
    return { code: '', data: null, success: false, message: t('error.unreachable') };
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
    headers: { authorization: token ?? '' },
    signal,
  });
  if (['401', '429'].includes(reply.code) && token === session.token) setToken(null, true);
  return reply;
}

/** @type {(feed: Feed, name: string, parameters: Query) => Promise<void>} */
async function refresh(feed, name, parameters) {
  Object.assign(feed, { isAsking: true, isOutdated: false });
  const reply = await call('GET', `/api/v1/verdict/${name}`, parameters, AbortSignal.timeout(QUERY_TIMEOUT_MS));
  const restMs = Math.min((reply.busyMs ?? 0) * REST_PER_BUSY_MS, REFRESH_MS_MAX);
  Object.assign(feed, { isAsking: false, dueMs: performance.now() + Math.max(REFRESH_MS_MIN, restMs) });
  feed.error = reply.success ? undefined : reply.message;
  if (reply.success) feed.reply = reply;
  redraw();
}

/**
 * The latest reply to a question, or nothing yet. It is asked again for as long as redraws keep wanting it.
 * @template {keyof View.Answers} Name
 * @param {Name} name
 * @param {Query} parameters
 */
export function watch(name, parameters = {}) {
  const key = `${name}?${queryOf(parameters)}`;
  const feed = feeds.get(key) ?? { isOutdated: true, dueMs: 0 };
  feeds.set(key, feed);
  feed.isWanted = true;
  const isDue = !session.isPaused && !document.hidden && performance.now() >= feed.dueMs;
  if (!feed.isAsking && (feed.isOutdated || isDue)) refresh(feed, name, parameters);
  return /** @type {View.Answers[Name] | undefined} */ (feed.reply);
}

export function refreshAll() {
  for (const feed of feeds.values()) feed.isOutdated = true;
  redraw();
}

/** Call after a page is built: drops the questions that it did not ask, and gives an error of the others. */
export function settleFeeds() {
  for (const [key, feed] of feeds) {
    if (feed.isWanted) feed.isWanted = false;
    else feeds.delete(key);
  }
  return [...feeds.values()].find(({ error }) => error)?.error;
}
