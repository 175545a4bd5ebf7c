// A store that several nodes share. The data is held by a file store that never fails; each node reaches it through
// a `Batcher`, over a link that is slow, fails, or leaves the result unknown.

import { GlobalStatus } from '#codec/enums.js';
import { isPastDeadline, LEASE_MS, UNATTENDED_MS } from '#store/contract.js';
import { openOnDisk } from '../support/stores.js';
import { Batcher } from './batcher.js';
import { ProcessClock } from './scheduler.js';

const PAGE_SIZE = 8;
const DATA_OPERATIONS = [
  'begin',
  'addBranch',
  'reportBranch',
  'finishBranch',
  'finish',
  'read',
  'status',
  'holders',
  'unlock',
];
const OPERATIONS = [...DATA_OPERATIONS, 'move', 'due', 'claim', 'release'];

const nothing = async () => {};
const NO_FILE = { write: nothing, sync: nothing, truncate: nothing, close: nothing };
const NO_DISK = { list: async () => [], open: async () => NO_FILE, rename: nothing, syncFolder: nothing };

export class SharedStore {
  isDown = false;
  #leases = new Map();
  #movedAtMs = new Map();

  static async open(world) {
    const clock = new ProcessClock(world.scheduler);
    const { outcomeRetentionMs } = world.plan;
    return new SharedStore(world, await openOnDisk(NO_DISK, { clock, outcomeRetentionMs, worker: 1 }));
  }

  constructor(world, data) {
    this.world = world;
    this.data = data;
  }

  /** The `TransactionStore` and `WorkQueue` of one process, whose `onStep` runs as each batch is sent. */
  connect(clock, onStep) {
    const execute = (operations) => {
      onStep('store');
      return this.#execute(clock, operations);
    };
    const batcher = new Batcher(execute, clock);
    const store = {
      shared: true,
      nextId: () => this.data.nextId(),
      now: () => this.data.now(),
      close: () => batcher.drain(),
    };
    for (const name of OPERATIONS) store[name] = (...values) => batcher.submit({ name, values });
    return store;
  }

  async #execute(clock, operations) {
    const { world } = this;
    const { random, scheduler } = world;
    const latencyMs = () => (world.strikes('a slow store') ? random.below(6000) : random.below(2));
    // On the scheduler's own time: a batch that was sent takes effect even if its node has died since.
    await scheduler.sleep(latencyMs());
    const isCut = this.isDown || clock.machine.isCutOff;
    const breaks = !isCut && world.strikes('a batch with an unknown result');
    const applied = isCut ? [] : operations.slice(0, breaks ? random.below(operations.length * 2) : undefined);
    const results = await Promise.all(applied.map((operation) => this.#applyOrFail(clock, operation, breaks)));
    await clock.sleep(isCut ? 200 : latencyMs());
    if (isCut || breaks) throw new Error('the connection to the store was lost');
    return results;
  }

  #applyOrFail(node, operation, isRepeated) {
    const { world } = this;
    const apply = () => this.#apply(node, operation);
    const { name, values } = operation;
    const subject = `${name} ${values[0].xid ?? values[0]}`;
    if (world.strikes('a failed operation that did nothing', subject)) return new Error('failed');
    if (world.strikes('a failed operation that took effect', subject)) return apply().then(() => new Error('failed'));
    // The contract lets an operation take effect late only if its caller is told that it failed.
    if (isRepeated || !world.strikes('a failed operation that takes effect later', subject)) return apply();
    world.scheduler.after(world.random.below(2000), apply);
    return new Error('failed');
  }

  async #apply(node, { name, values }) {
    const { data, world } = this;
    const { nowMs } = world.scheduler;
    const [xid] = values;
    switch (name) {
      case 'due':
        return this.#due(...values);
      case 'claim':
        if (this.#isLeased(xid) && this.#leases.get(xid).node !== node) {
          world.note('a lease is refused', xid);
          return false;
        }
        this.#leases.set(xid, { node, untilMs: nowMs + LEASE_MS });
        return true;
      case 'release':
        if (this.#leases.get(xid)?.node === node) this.#leases.delete(xid);
        return undefined;
      case 'move': {
        const result = await data.move(...values);
        if (result.moved) this.#movedAtMs.set(xid, nowMs);
        return result;
      }
      default:
        return data[name](...values);
    }
  }

  #isLeased(xid) {
    return this.#leases.get(xid)?.untilMs > this.world.scheduler.nowMs;
  }

  async #due(statuses, wallMs, cursor = '') {
    const isUnattended = ({ xid }) => !(this.world.scheduler.nowMs - this.#movedAtMs.get(xid) < UNATTENDED_MS);
    const due = (await this.data.due(statuses)).due
      .filter(({ xid }) => xid > cursor && !this.#isLeased(xid))
      .filter((one) => (one.status === GlobalStatus.Begin ? isPastDeadline(one, wallMs) : isUnattended(one)))
      .sort((a, b) => (a.xid < b.xid ? -1 : 1));
    return { due: due.slice(0, PAGE_SIZE), cursor: due.length > PAGE_SIZE ? due[PAGE_SIZE - 1].xid : undefined };
  }
}
