const SECTOR_BYTES = 512;

const sectorOf = (position) => Math.floor(position / SECTOR_BYTES);

/** A file's bytes. Holes and growth read as zeros. */
class Image {
  size = 0;
  #bytes = Buffer.alloc(0);

  write(bytes, position) {
    this.resize(Math.max(this.size, position + bytes.length));
    this.#bytes.set(bytes, position);
  }

  resize(size) {
    if (size > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], size * 2);
    if (size < this.size) this.#bytes.fill(0, size, this.size);
    this.size = size;
  }

  read() {
    return Buffer.from(this.#bytes.subarray(0, this.size));
  }
}

/** One file: what the page cache shows, what the drive holds, and the changes in between. */
export class Inode {
  cache = new Image();
  #drive = new Image();
  /**
   * Oldest first: `{ bytes, position, state }`, or `{ size, state }` for a truncation. A state is 'dirty', 'durable',
   * or 'dropped': after a failed sync Linux still shows the pages, but no later sync writes them.
   */
  #changes = [];

  constructor(bytes = Buffer.alloc(0)) {
    this.cache.write(bytes, 0);
    this.#drive.write(bytes, 0);
  }

  write(bytes, position) {
    this.cache.write(bytes, position);
    return this.#note({ bytes: Buffer.from(bytes), position, state: 'dirty' });
  }

  truncate(size) {
    this.cache.resize(size);
    this.#note({ size, state: 'dirty' });
  }

  dirtyChanges() {
    return this.#changes.filter(({ state }) => state === 'dirty');
  }

  settle(changes, state) {
    for (const change of changes) if (change.state === 'dirty') change.state = state;
    while (this.#changes[0]?.state === 'durable') {
      const { bytes, position, size } = this.#changes.shift();
      if (bytes) this.#drive.write(bytes, position);
      else this.#drive.resize(size);
    }
  }

  /** What a power cut now could leave: each sector as it was at some time since it was last made durable. */
  afterPowerCut(random, onLoss) {
    const keepRate = random.pick([0, 0.5, 0.5, 0.9, 1]);
    const writtenSectors = new Set();
    const steps = [];
    let keepsSize = false;
    for (const { bytes, position, size, state } of this.#changes.toReversed()) {
      // A file's size goes through the file system's journal: in order, but maybe ahead of the data.
      keepsSize ||= state === 'durable' || random.chance(0.5);
      if (bytes === undefined) {
        if (keepsSize) steps.push((image) => image.resize(size));
        continue;
      }
      const end = position + bytes.length;
      const grows = keepsSize;
      let [kept, lost] = [0, 0];
      for (let sector = sectorOf(position); sector * SECTOR_BYTES < end; sector++) {
        if (state === 'durable' || (state === 'dirty' && random.chance(keepRate))) writtenSectors.add(sector);
        if (!writtenSectors.has(sector)) {
          lost++;
          continue;
        }
        kept++;
        const [from, to] = [Math.max(position, sector * SECTOR_BYTES), Math.min(end, (sector + 1) * SECTOR_BYTES)];
        steps.push((image) => {
          if (grows || to <= image.size) image.write(bytes.subarray(from - position, to - position), from);
        });
      }
      if (grows) steps.push((image) => image.resize(Math.max(image.size, end)));
      if (lost > 0) onLoss(kept > 0 ? 'a power cut tears a write' : 'a power cut drops a write');
    }
    const image = new Image();
    image.write(this.#drive.read(), 0);
    for (const step of steps.reverse()) step(image);
    return image.read();
  }

  #note(change) {
    this.#changes.push(change);
    return change;
  }
}
