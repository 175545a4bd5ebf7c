// What a node of a shared store does for itself: its ids, its place among the members, and a watch on its clock.

import { randomInt } from 'node:crypto';
import { causeOf, type Timer } from './base/runtime.js';
import type { Member, StoreContext } from './contract.js';
import { IdGenerator, type IdSource, WORKER_MAX } from './ids.js';

const HEARTBEAT_MS = 3000;
const ALIVE_MS = 10_000;
const IDS_PER_BLOCK = 2 ** 24;
const SKEW_MS_MAX = 1000;
const SKEW_WARNING_PERIOD_MS = 600_000;

export interface NodeRecord extends Member {
  readonly worker: number;
  readonly listed: boolean;
}

export interface NodeBackend {
  /** In one atomic step: start = max(the worker's counter, floor), and the counter becomes start + count. */
  reserveIds(worker: number, floor: number, count: number): Promise<number>;
  /** Replaces the record of this host and port, to live for `aliveMs`. Resolves with the store's time in epoch ms. */
  heartbeat(node: NodeRecord, aliveMs: number): Promise<number>;
  /** The records that are alive by the store's clock. */
  nodes(): Promise<NodeRecord[]>;
  leave(node: NodeRecord): Promise<void>;
}

const generatorAt = (worker: number, counter: number, nowMs = 0): IdGenerator =>
  new IdGenerator(worker, counter, nowMs, () => {});

function pickWorker(others: readonly NodeRecord[]): number {
  const taken = new Set(others.map(({ worker }) => worker));
  const free = Array.from({ length: WORKER_MAX + 1 }, (_, worker) => worker).filter((worker) => !taken.has(worker));
  return free[randomInt(free.length || 1)] ?? 0;
}

/**
 * Ids come in blocks that the store hands out once. So they differ even between nodes that have one worker number,
 * and no lease or clock has to be right for that.
 */
export class ClusterNode implements IdSource {
  private ids!: IdSource;
  private idsLeft = 0;
  private nextBlock: number | undefined;
  private listed = false;
  private timer: Timer | undefined;
  private beating: Promise<unknown> = Promise.resolve();
  private skewWarnedAtMs = Number.NEGATIVE_INFINITY;
  /** The store's time when this process's elapsed time was 0. The node's own wall clock plays no part in it. */
  private originMs = 0;
  private closed = false;

  private constructor(
    private readonly backend: NodeBackend,
    private readonly context: StoreContext,
    readonly worker: number,
  ) {}

  static async join(backend: NodeBackend, context: StoreContext): Promise<ClusterNode> {
    const { self, log } = context;
    const others = (await backend.nodes()).filter(({ host, port }) => host !== self.host || port !== self.port);
    const node = new ClusterNode(backend, context, context.worker ?? pickWorker(others));
    const twin = others.find(({ worker }) => worker === node.worker);
    if (twin) {
      const fields = { worker: twin.worker, node: `${twin.host}:${twin.port}` };
      log.warn('Another node has the same -n. Ids still differ, which they might not on a Java TC', fields);
    }
    await node.reserve();
    await node.beat();
    node.schedule();
    return node;
  }

  nextId(): bigint {
    if (this.idsLeft === 0) {
      if (this.nextBlock === undefined) throw new Error('the store has not granted more ids');
      this.ids = generatorAt(this.worker, this.nextBlock);
      this.idsLeft = IDS_PER_BLOCK;
      this.nextBlock = undefined;
    }
    this.idsLeft--;
    return this.ids.nextId();
  }

  /** The store's time, as of the last heartbeat and the time elapsed since. */
  now(): number {
    return Math.floor(this.originMs + this.context.clock.elapsed());
  }

  announce(listed: boolean): Promise<void> {
    this.listed = listed;
    return this.beat();
  }

  async members(): Promise<Member[]> {
    const members = (await this.backend.nodes()).flatMap(({ host, port, listed }) => (listed ? { host, port } : []));
    return members.sort((a, b) => a.host.localeCompare(b.host) || a.port - b.port);
  }

  /** Never rejects: a record that cannot be removed expires. */
  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.timer?.cancel();
    await this.beating;
    await this.backend.leave(this.record()).catch(() => {});
  }

  private record(): NodeRecord {
    const { host, port } = this.context.self;
    return { host, port, worker: this.worker, listed: this.listed };
  }

  private async reserve(): Promise<void> {
    // From the clock, like a Java TC's, so that the ids of one that had this worker number lie behind.
    const floor = Number(generatorAt(0, 0, this.context.clock.now()).nextId());
    this.nextBlock = await this.backend.reserveIds(this.worker, floor, IDS_PER_BLOCK);
  }

  private schedule(): void {
    if (this.closed) return;
    this.timer = this.context.clock.after(HEARTBEAT_MS, async () => {
      try {
        if (this.nextBlock === undefined && this.idsLeft < IDS_PER_BLOCK / 2) await this.reserve();
        await this.beat();
      } catch (error) {
        this.context.log.summarise('Cannot tell the store that this node is alive', { cause: causeOf(error) });
      }
      this.schedule();
    });
  }

  /** One at a time, so that an older record never replaces a newer one. */
  private beat(): Promise<void> {
    const { clock } = this.context;
    const beat = this.beating.then(async () => {
      if (this.closed) return;
      const sentMs = clock.elapsed();
      const storeMs = await this.backend.heartbeat(this.record(), ALIVE_MS);
      // The store read its clock somewhere within the round trip. Correct only what that cannot explain.
      this.originMs = Math.min(Math.max(this.originMs, storeMs - clock.elapsed()), storeMs + 1 - sentMs);
      this.checkSkew(clock.now() - this.now(), clock.elapsed() - sentMs);
    });
    this.beating = beat.catch(() => {});
    return beat;
  }

  private checkSkew(aheadMs: number, roundTripMs: number): void {
    const { clock, log } = this.context;
    if (Math.abs(aheadMs) <= SKEW_MS_MAX + roundTripMs) return;
    if (clock.elapsed() - this.skewWarnedAtMs < SKEW_WARNING_PERIOD_MS) return;
    this.skewWarnedAtMs = clock.elapsed();
    log.warn("This node's clock differs from the store's, and deadlines go by the store's", {
      aheadMs: Math.round(aheadMs),
    });
  }
}
