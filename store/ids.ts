// Seata's id layout, high bit first: zero, 10 bits of worker, then a 53-bit counter that starts at (ms << 12).

const EPOCH_MS = 1_588_435_200_000;
const SEQUENCES_PER_MS = 4096;
export const WORKER_MAX = 1023;

/** How far ahead of the counter a reservation reaches. */
const RESERVED_IDS = 2 ** 26;

export interface IdSource {
  /** An id for a transaction or a branch that no node of this store has used or will use. */
  nextId(): bigint;
}

/**
 * Counts up from the clock, or from the last reservation if that is higher, so a clock that steps back across
 * a restart repeats no id. `reserve` must store its argument, to be passed as `reserved` at the next start.
 */
export class IdGenerator implements IdSource {
  private counter: number;
  private renewAt = 0;
  private id: bigint;

  constructor(
    worker: number,
    reserved: number,
    nowMs: number,
    private readonly reserve: (counter: number) => void,
  ) {
    this.counter = Math.max(reserved, (Math.floor(nowMs) - EPOCH_MS) * SEQUENCES_PER_MS);
    this.id = (BigInt(worker) << 53n) + BigInt(this.counter);
    this.renew();
  }

  nextId(): bigint {
    if (++this.counter >= this.renewAt) this.renew();
    return ++this.id;
  }

  private renew(): void {
    this.renewAt = this.counter + RESERVED_IDS / 2;
    this.reserve(this.counter + RESERVED_IDS);
  }
}

/** The id after an xid's last colon (the address before it may be IPv6), if there is one. */
export function transactionIdOf(xid: string): bigint | undefined {
  const digits = xid.slice(xid.lastIndexOf(':') + 1);
  if (!/^\d{1,19}$/.test(digits)) return undefined;
  const id = BigInt(digits);
  return id < 2n ** 63n ? id : undefined;
}
