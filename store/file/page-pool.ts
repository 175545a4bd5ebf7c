const PAGES_PER_SLAB = 256;

export interface PooledPage {
  /** Replaced when the pool moves the page, so it must not be kept. */
  bytes: Uint8Array;
  index: number;
}

/**
 * Pages of one size, packed without gaps into large slabs. Small buffers that live for minutes would each pin a piece
 * of the C heap between short-lived I/O buffers, and that heap would grow to several times what it holds.
 */
export class PagePool {
  private readonly pages: PooledPage[] = [];

  constructor(private readonly pageBytes: number) {}

  /** A page of zeros. */
  take(): PooledPage {
    const { pages, pageBytes } = this;
    const index = pages.length;
    const offset = (index % PAGES_PER_SLAB) * pageBytes;
    const slab = offset === 0 ? new ArrayBuffer(PAGES_PER_SLAB * pageBytes) : (pages.at(-1) as PooledPage).bytes.buffer;
    const page = { bytes: new Uint8Array(slab, offset, pageBytes).fill(0), index };
    pages.push(page);
    return page;
  }

  /** The last page moves into the gap, so only the last slab is ever partly used. */
  giveBack(page: PooledPage): void {
    const last = this.pages.pop() as PooledPage;
    if (last === page) return;
    page.bytes.set(last.bytes);
    last.bytes = page.bytes;
    last.index = page.index;
    this.pages[last.index] = last;
  }
}
