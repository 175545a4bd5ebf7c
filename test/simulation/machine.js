// A coordinator's machine: it keeps its drive and its wall clock while processes start and end on it.

import { MemoryDisk } from '../support/memory-disk.js';
import { openOnDisk } from '../support/stores.js';
import { Drive } from './disk.js';
import { Node } from './node.js';
import { ProcessClock } from './scheduler.js';

const LOGGED_PATHS = new Map([
  ['Cut an unfinished write off the end of the log', 'recovery cuts a torn tail'],
  ['Phase two is waiting for the store', 'phase two waits for the store'],
  ['A timeout is waiting for the store', 'a timeout waits for the store'],
  ['Cannot look for unattended transactions', 'a sweep fails'],
]);

/** Failures that the simulation injects carry no other text. Anything else is a bug that was caught and logged. */
const INJECTED = /\(simulated\)$|^failed$|^the connection to the store was lost$|^The store is closed$|memoryMiB$/;

export class Machine {
  skewMs = 0;
  /** Whether it cannot reach the shared store. */
  isCutOff = false;
  isRetired = false;
  /** The process, from its start to its end. */
  clock;
  /** The process, once it serves. */
  node;

  constructor(world, name) {
    this.world = world;
    this.name = name;
    this.drive = new Drive(world);
    const write = (message, fields) => {
      if (fields?.cause !== undefined) this.expectInjected(new Error(fields.cause));
      if (LOGGED_PATHS.has(message)) world.note(LOGGED_PATHS.get(message), fields.xid ?? name);
    };
    this.log = { debug: write, info: write, warn: write, error: write, summarise: write };
  }

  async start() {
    if (this.clock || this.isRetired) return;
    const clock = new ProcessClock(this.world.scheduler, this);
    this.clock = clock;
    try {
      const node = new Node(this.world, this, await this.#openStore(clock));
      await node.coordinator.start();
      if (!clock.isAlive) return;
      this.node = node;
      this.world.trace?.(`${this.name} serves`, true);
    } catch (error) {
      this.#exit(clock, error);
    }
  }

  expectInjected(error) {
    if (!INJECTED.test(error.message)) this.world.abort(error);
  }

  /** `how` is 'a kill' or 'a power cut'. */
  crash(how) {
    const { world, clock } = this;
    if (clock) this.#end(clock);
    world.note(how, this.name);
    if (world.plan.isShared) return;
    if (how === 'a power cut') {
      this.drive.cutPower();
      world.history.powerCut();
    } else if (!world.plan.synced) {
      this.#checkOpensAfterPowerCut();
    }
  }

  /** As on SIGTERM. */
  async shutDown() {
    const { node, clock, world } = this;
    if (node === undefined || node.isDraining) return;
    world.note('a shutdown', this.name);
    node.isDraining = true;
    node.coordinator.drain();
    await clock.sleep(world.random.below(50));
    node.coordinator.stop();
    node.closeConnections();
    await node.store.close().catch((error) => this.expectInjected(error));
    this.#end(clock);
  }

  #openStore(clock) {
    const { world, log } = this;
    const { plan, random } = world;
    const onStep = (kind) => this.#mayCrash(clock, kind);
    if (plan.isShared) return world.sharedStore.connect(clock, onStep);
    const { synced, compactAtBytes, liveBytesMax, outcomeRetentionMs } = plan;
    return openOnDisk(
      this.drive.mount(clock, onStep),
      { clock, log, worker: 1, outcomeRetentionMs, onFatal: (error) => this.#exit(clock, error) },
      { synced, compactAtBytes, liveBytesMax, cleanUpDelayMs: 5, newSalt: () => random.below(2 ** 32) },
    );
  }

  /** Recovery and compaction are short, so they are given more than their share of crashes. */
  #mayCrash(clock, kind) {
    const { world } = this;
    if (!clock.isAlive) return;
    let moment = 'a crash in a flush';
    if (this.node === undefined) moment = 'a crash in recovery';
    else if (kind === 'folder') moment = 'a crash in compaction';
    if (world.strikes(moment, kind)) this.crash(world.random.pick(world.plan.crashes));
  }

  #exit(clock, error) {
    if (!clock.isAlive) return;
    this.expectInjected(error);
    this.world.note('a process stops on an error', error.message);
    this.#end(clock);
  }

  #end(clock) {
    if (!clock.isAlive) return;
    const { random, scheduler } = this.world;
    clock.isAlive = false;
    this.node?.closeConnections();
    this.node = this.clock = undefined;
    scheduler.after(random.pick([10, 300, 300, 3000]), () => this.start());
  }

  /** Without syncs a power cut may lose what was acknowledged, so the run cannot go on from it. But the log must open. */
  #checkOpensAfterPowerCut() {
    const { world } = this;
    const clock = new ProcessClock(world.scheduler);
    openOnDisk(new MemoryDisk(this.drive.afterPowerCut()), { clock, worker: 1 }).then(
      () => {
        clock.isAlive = false;
        world.note('an unsynced log opens after a power cut');
      },
      (error) => world.abort(error),
    );
  }
}
