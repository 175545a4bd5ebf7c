/** A `ReadableFile` that holds `bytes`. */
export const readableOf = (bytes) => ({
  size: bytes.length,
  read: async (into, position) => void bytes.copy(into, 0, position),
  close: async () => {},
});

/** A `Disk` in memory. `onOperation(kind, name)` runs before each change, and may throw or wait. */
export class MemoryDisk {
  onOperation = () => {};

  constructor(files = new Map()) {
    this.files = files;
  }

  /** The folder as a process killed at this moment would leave it. */
  copy() {
    return new MemoryDisk(new Map([...this.files].map(([name, bytes]) => [name, Buffer.from(bytes)])));
  }

  pathOf(name) {
    return `/data/${name}`;
  }

  async list() {
    return [...this.files.keys()];
  }

  async openToRead(name) {
    return readableOf(this.files.get(name));
  }

  async open(name) {
    if (!this.files.has(name)) this.files.set(name, Buffer.alloc(0));
    return {
      write: async (bytes, position) => {
        await this.onOperation('write', name);
        const old = this.files.get(name);
        const grown = Buffer.concat([old], Math.max(old.length, position + bytes.length));
        bytes.copy(grown, position);
        this.files.set(name, grown);
      },
      sync: async () => this.onOperation('sync', name),
      truncate: async (size) => {
        await this.onOperation('truncate', name);
        this.files.set(name, this.files.get(name).subarray(0, size));
      },
      close: async () => {},
    };
  }

  async rename(from, to) {
    await this.onOperation('rename', to);
    this.files.set(to, this.files.get(from));
    this.files.delete(from);
  }

  async remove(name) {
    await this.onOperation('remove', name);
    this.files.delete(name);
  }

  async syncFolder() {}
}
