import { readableOf } from '../support/memory-disk.js';
import { Inode } from './inode.js';

const failure = (code) => Object.assign(new Error(`${code} (simulated)`), { code });

function applyToFolder(names, { from, to, inode }) {
  if (names.get(from) === inode) names.delete(from);
  if (to !== undefined) names.set(to, inode);
}

/** One folder on a drive that outlives processes. `mount` gives a process its `Disk`. */
export class Drive {
  isFull = false;
  #names = new Map();
  #durableNames = new Map();
  /** Creations, renames and removals since the last `syncFolder`. */
  #folderChanges = [];

  constructor(world) {
    this.world = world;
  }

  /** The files that a power cut now could leave. Any of the unsynced folder changes may be undone. */
  afterPowerCut() {
    const { world } = this;
    const names = new Map(this.#durableNames);
    for (const change of this.#folderChanges) {
      if (world.random.chance(0.5)) applyToFolder(names, change);
      else world.note('a power cut undoes a folder change', change.to ?? change.from);
    }
    return new Map(
      [...names].map(([name, inode]) => [name, inode.afterPowerCut(world.random, (loss) => world.note(loss, name))]),
    );
  }

  cutPower() {
    this.#names = new Map([...this.afterPowerCut()].map(([name, bytes]) => [name, new Inode(bytes)]));
    this.#durableNames = new Map(this.#names);
    this.#folderChanges = [];
  }

  /** `onStep(kind)` runs before and after each operation takes effect, and may end the process. */
  mount(clock, onStep) {
    const { world } = this;
    const step = async (kind) => {
      onStep(kind);
      await clock.sleep(world.strikes('a slow disk') ? world.random.below(500) : world.random.below(2));
    };
    const operate = async (kind, effect) => {
      await step(kind);
      if (kind === 'folder' && world.strikes('a failed folder change')) throw failure('EIO');
      const result = effect();
      await step(kind);
      return result;
    };
    const existing = (name) => {
      if (!this.#names.has(name)) throw failure('ENOENT');
      return this.#names.get(name);
    };
    return {
      paddingBytes: world.plan.paddingBytes,
      pathOf: (name) => `/data/${name}`,
      list: () => operate('read', () => [...this.#names.keys()]),
      openToRead: (name) => operate('read', () => readableOf(existing(name).cache.read())),
      rename: (from, to) => operate('folder', () => this.#change({ from, to, inode: existing(from) })),
      remove: (from) => operate('folder', () => this.#change({ from, inode: existing(from) })),
      syncFolder: () =>
        operate('folder', () => {
          this.#durableNames = new Map(this.#names);
          this.#folderChanges = [];
        }),
      open: (name) =>
        operate('folder', () => {
          if (!this.#names.has(name)) {
            this.#claimSpace();
            this.#change({ to: name, inode: new Inode() });
          }
          return this.#file(existing(name), step);
        }),
    };
  }

  #file(inode, step) {
    const { world } = this;
    const { random } = world;
    let isOpen = true;
    const start = async (kind) => {
      await step(kind);
      if (!isOpen) throw failure('EBADF');
    };
    return {
      // The bytes are read late, and maybe in two parts, as by another thread.
      write: async (bytes, position) => {
        await start('write');
        const fails = world.strikes('a failed write');
        const lacksSpace = this.isFull && position + bytes.length > inode.cache.size;
        const cut = fails || lacksSpace || random.chance(0.1) ? random.below(bytes.length) : bytes.length;
        // A write stops short only at the edge of a page; sectors stand in for pages here.
        const head = cut === bytes.length ? cut : Math.max(0, cut - ((position + cut) % 512));
        if (head > 0) inode.write(bytes.subarray(0, head), position);
        if (fails) throw failure('EIO');
        if (lacksSpace) this.#claimSpace();
        if (head < bytes.length) {
          await step('write');
          inode.write(bytes.subarray(head), position + head);
        }
      },
      // It promises nothing for what is written after it has started.
      async sync() {
        const changes = inode.dirtyChanges();
        await start('sync');
        await step('sync');
        const fails = world.strikes('a failed sync');
        inode.settle(changes, fails ? 'dropped' : 'durable');
        if (fails) throw failure('EIO');
      },
      async truncate(size) {
        await start('truncate');
        inode.truncate(size);
      },
      async close() {
        await start('close');
        isOpen = false;
      },
    };
  }

  #claimSpace() {
    if (!this.isFull) return;
    this.world.note('a full disk refuses a write');
    throw failure('ENOSPC');
  }

  #change(change) {
    applyToFolder(this.#names, change);
    this.#folderChanges.push(change);
  }
}
