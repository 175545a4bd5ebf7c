const BUCKETS_PER_DOUBLING = 64;
const SMALLEST_MS = 0.01;

/** A histogram with about 1% resolution, from 10 µs up. */
export class Latencies {
  private readonly counts = new Uint32Array(BUCKETS_PER_DOUBLING * 26);
  private total = 0;
  maxMs = 0;

  add(ms: number): void {
    const bucket = Math.floor(Math.log2(Math.max(ms / SMALLEST_MS, 1)) * BUCKETS_PER_DOUBLING);
    (this.counts[Math.min(bucket, this.counts.length - 1)] as number)++;
    this.total++;
    if (ms > this.maxMs) this.maxMs = ms;
  }

  quantile(share: number): number {
    let seen = 0;
    for (const [bucket, count] of this.counts.entries()) {
      seen += count;
      if (count > 0 && seen >= this.total * share) return SMALLEST_MS * 2 ** ((bucket + 0.5) / BUCKETS_PER_DOUBLING);
    }
    return Number.NaN;
  }
}
