import type { EventEmitter } from 'node:events';
import { GlobalStatus, nameOf } from '../../codec/enums.js';
import type { Clock, Log } from '../../store/base/runtime.js';
import { maskSecrets } from '../../store/base/secrets.js';
import type { Transaction } from '../../store/contract.js';
import { ConfigError } from '../config/setting.js';
import { describeObstacles } from '../core/attempt.js';
import type { CoreEvents } from '../core/context.js';
import type { Alarm } from './api/views.js';

const WATCHED_MAX = 100_000;
const QUEUED_MAX = 1000;
const TEXT_CHARS_MAX = 1000;
const POST_TIMEOUT_MS = 5000;
const RETRY_DELAYS_MS = [1000, 5000];
const CLOSE_MS_MAX = 2000;
const ALERTED = Number.POSITIVE_INFINITY;

export interface AlertOptions {
  readonly url: string;
  readonly afterMs: number;
  /** This node's address, to say in each alert. */
  readonly node: string;
}

/** `fetch` refuses a URL with credentials, and would repeat it in its error. */
function targetOf(text: string): { url: URL; headers: Record<string, string> } {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol)) {
    throw new ConfigError('verdict.alerts.webhookUrl: expected an http or https URL');
  }
  const headers: Record<string, string> = { 'content-type': 'application/json' };
  if (url.username !== '' || url.password !== '') {
    headers.authorization = `Basic ${Buffer.from(unescape(`${url.username}:${url.password}`), 'latin1').toString('base64')}`;
    url.username = url.password = '';
  }
  return { url, headers };
}

const clip = (text: string): string => maskSecrets(text).slice(0, TEXT_CHARS_MAX);

/** Posts to a webhook, once per transaction, when it fails or has retried too long. Requests never wait for it. */
export class Alerts {
  private readonly target: ReturnType<typeof targetOf>;
  /** When each troubled transaction is due its alert. */
  private readonly watched = new Map<string, number>();
  private readonly queue: string[] = [];
  private sending: Promise<void> | undefined;

  constructor(
    events: EventEmitter<CoreEvents>,
    private readonly options: AlertOptions,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.target = targetOf(options.url);
    events.on('failed', (transaction) => this.raise('failed', transaction, transaction.reason));
    events.on('finished', ({ xid }) => this.watched.size > 0 && this.watched.delete(xid));
    events.on('retrying', (transaction, { obstacles }) => {
      const dueMs = this.watched.get(transaction.xid) ?? clock.elapsed() + options.afterMs;
      if (clock.elapsed() >= dueMs) this.raise('retrying', transaction, describeObstacles(obstacles));
      else this.watch(transaction.xid, dueMs);
    });
  }

  /** It goes ahead of any flood of transactions' alerts, which the same fault may well cause. */
  raiseAlarm({ node, atMs, message, detail }: Alarm): void {
    const alarm = {
      version: 1,
      event: 'alarm',
      text: `Verdict: ${message}`,
      node,
      at: new Date(atMs).toJSON(),
      detail,
    };
    if (this.queue.unshift(JSON.stringify(alarm)) > QUEUED_MAX) this.queue.pop();
    this.sending ??= this.sendAll();
  }

  /** Gives what is queued a moment to go out. */
  async close(): Promise<void> {
    if (this.sending) await Promise.race([this.sending, this.pause(CLOSE_MS_MAX)]);
  }

  private watch(xid: string, dueMs: number): void {
    // To the back, so that the entry dropped at the limit is one that another node has finished.
    this.watched.delete(xid);
    this.watched.set(xid, dueMs);
    if (this.watched.size > WATCHED_MAX) this.watched.delete(this.watched.keys().next().value as string);
  }

  private raise(event: 'failed' | 'retrying', transaction: Transaction, reason: string): void {
    const { xid, applicationId, group, name, beginTimeMs } = transaction;
    if (this.watched.get(xid) === ALERTED) return;
    this.watch(xid, ALERTED);
    if (this.queue.length >= QUEUED_MAX) {
      this.log.summarise('Dropped an alert: the webhook is too far behind', { xid });
      return;
    }
    const status = nameOf(GlobalStatus, transaction.status);
    // Chat services render `text` as markup, so nothing that a client sent goes in it.
    const text = `Verdict: transaction ${xid} ${event === 'failed' ? 'failed' : 'keeps retrying'} (${status})`;
    const fromClients = {
      applicationId: clip(applicationId),
      group: clip(group),
      name: clip(name),
      reason: clip(reason),
    };
    const beganAt = new Date(beginTimeMs).toJSON();
    this.queue.push(
      JSON.stringify({ version: 1, event, text, node: this.options.node, xid, status, beganAt, ...fromClients }),
    );
    this.sending ??= this.sendAll();
  }

  private async sendAll(): Promise<void> {
    await this.pause(0);
    for (let body = this.queue.shift(); body !== undefined; body = this.queue.shift()) {
      let problem = await this.post(body);
      for (const delayMs of RETRY_DELAYS_MS) {
        if (problem === undefined) break;
        await this.pause(delayMs);
        problem = await this.post(body);
      }
      if (problem !== undefined) this.log.summarise('The webhook did not take an alert', { cause: problem });
    }
    this.sending = undefined;
  }

  /** Resolves with the problem, if any, in words that do not hold the URL: it is often a secret. */
  private async post(body: string): Promise<string | undefined> {
    const { url, headers } = this.target;
    try {
      const signal = AbortSignal.timeout(POST_TIMEOUT_MS);
      const response = await fetch(url, { method: 'POST', headers, body, redirect: 'manual', signal });
      await response.body?.cancel();
      return response.ok ? undefined : `HTTP ${response.status}`;
    } catch (error) {
      const { name, cause } = error as Error & { cause?: { code?: string } };
      return cause?.code ?? name;
    }
  }

  private pause(ms: number): Promise<void> {
    return new Promise((resolve) => this.clock.after(ms, resolve));
  }
}
