import { isIPv6 } from 'node:net';

const FAILURES_AT_ONCE = 5;
const FORGIVE_EACH_MS = 10_000;
const SOURCES_MAX = 10_000;
const EVERYONE_ELSE = '*';

/** One IPv6 host can use any address of its /64. */
function sourceOf(host: string): string {
  if (!isIPv6(host)) return host;
  const [left = [], right = []] = host.split('::').map((half) => half.split(':').filter(Boolean));
  return [...left, ...Array(8 - left.length - right.length).fill('0'), ...right].slice(0, 4).join(':');
}

/** Allows each source a few wrong guesses at once, and then one in a while. */
export class Throttle {
  /** When all of a source's failures are forgiven. The one that failed longest ago is first. */
  private readonly clearAtMs = new Map<string, number>();

  constructor(private readonly now: () => number = () => performance.now()) {}

  /** How long this host must wait before it may guess again. */
  waitMs(host: string): number {
    return Math.max(0, this.debtMs(this.keyOf(host)) - (FAILURES_AT_ONCE - 1) * FORGIVE_EACH_MS);
  }

  fail(host: string): void {
    const key = this.keyOf(host);
    const clearAtMs = this.now() + this.debtMs(key) + FORGIVE_EACH_MS;
    this.clearAtMs.delete(key);
    this.clearAtMs.set(key, clearAtMs);
  }

  private debtMs(key: string): number {
    return Math.max(0, (this.clearAtMs.get(key) ?? 0) - this.now());
  }

  /** When the table is full, new sources share one entry: evicting would let a crowd wipe its own record. */
  private keyOf(host: string): string {
    for (const key of this.clearAtMs.keys()) {
      if (this.debtMs(key) > 0) break;
      this.clearAtMs.delete(key);
    }
    const source = sourceOf(host);
    return this.clearAtMs.has(source) || this.clearAtMs.size < SOURCES_MAX ? source : EVERYONE_ELSE;
  }
}
