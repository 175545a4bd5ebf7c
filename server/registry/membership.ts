import { createHash } from 'node:crypto';
import { type Clock, causeOf, type Log, type Timer } from '../../store/base/runtime.js';
import type { Directory, Member } from '../../store/contract.js';
import { addressOf } from './registry.js';
import { waitAtMost } from './wait.js';

/** The store is asked at most this often, however many clients there are, and not at all while there are none. */
export const POLL_MS = 2000;
export const WATCHERS_MAX = 10_000;
/** A client gives up after a second. */
const READ_MS_MAX = 500;
/** Nodes can disagree for one poll. A client that goes back and forth between them is slowed to this. */
const OUTDATED_DELAY_MS = 250;

export interface View {
  /** Never empty: a client that is sent no nodes spins. */
  readonly members: readonly Member[];
  /** A hash of the members and not a counter, so that all nodes agree on it. Clients only hand it back. */
  readonly term: number;
}

function viewOf(members: readonly Member[]): View {
  const sorted = members.toSorted((a, b) => (addressOf(a) < addressOf(b) ? -1 : 1));
  const digest = createHash('sha256').update(sorted.map(addressOf).join()).digest();
  return { members: sorted, term: digest.readUIntBE(0, 6) + 1 };
}

/** The nodes of the cluster, for raft-type clients. While the store is away, the last list stands. */
export class Membership {
  private view: View;
  private readAtMs = Number.NEGATIVE_INFINITY;
  private reading: Promise<void> | undefined;
  private poll: Timer | undefined;
  /** Each is called when the view has changed. */
  private readonly watchers = new Set<() => void>();

  constructor(
    private readonly directory: Pick<Directory, 'members'>,
    self: Member,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.view = viewOf([self]);
  }

  async current(): Promise<View> {
    const reading = this.isStale ? this.read() : this.reading;
    if (reading) await waitAtMost(this.clock, READ_MS_MAX, reading);
    return this.view;
  }

  /** This node has joined or left, so watchers need not wait for the next poll. */
  async changed(): Promise<void> {
    await this.reading;
    this.readAtMs = Number.NEGATIVE_INFINITY;
    if (this.watchers.size > 0) await this.read();
  }

  /** Waits until the term is no longer `term`. */
  watch(term: number, timeoutMs: number, signal: AbortSignal): Promise<'changed' | 'unchanged' | 'full'> {
    if (this.watchers.size >= WATCHERS_MAX) return Promise.resolve('full');
    if (signal.aborted) return Promise.resolve('unchanged');
    return new Promise((resolve) => {
      const end = (): void => {
        timer.cancel();
        signal.removeEventListener('abort', end);
        this.watchers.delete(end);
        if (this.watchers.size === 0) this.stopPolling();
        resolve(this.view.term === term ? 'unchanged' : 'changed');
      };
      const timer = this.clock.after(this.view.term === term ? timeoutMs : OUTDATED_DELAY_MS, end);
      signal.addEventListener('abort', end);
      this.watchers.add(end);
      if (this.poll === undefined) this.keepPolling();
    });
  }

  private get isStale(): boolean {
    return this.clock.elapsed() - this.readAtMs >= POLL_MS;
  }

  private keepPolling(): void {
    if (this.isStale) void this.read();
    const dueInMs = this.readAtMs + POLL_MS - this.clock.elapsed();
    this.poll = this.clock.after(dueInMs > 0 ? dueInMs : POLL_MS, () => this.keepPolling());
  }

  private stopPolling(): void {
    this.poll?.cancel();
    this.poll = undefined;
  }

  private read(): Promise<void> {
    if (this.reading) return this.reading;
    this.readAtMs = this.clock.elapsed();
    this.reading = this.directory
      .members()
      .then((members) => this.adopt(members))
      .catch((error) => this.log.summarise('Cannot read the nodes of the cluster', { cause: causeOf(error) }))
      .finally(() => {
        this.reading = undefined;
      });
    return this.reading;
  }

  private adopt(members: readonly Member[]): void {
    const view = viewOf(members);
    if (members.length === 0 || view.term === this.view.term) return;
    this.view = view;
    for (const wake of this.watchers) wake();
  }
}
