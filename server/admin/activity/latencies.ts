const STEPS_PER_DOUBLING = 8;
const STEP_BITS = 3;
const MICROS_MAX = 2 ** 30 - 1;

/** Counts durations in buckets that are an eighth of a doubling wide, so a quantile is within 7%. */
export class Latencies {
  private readonly counts = new Uint32Array(28 * STEPS_PER_DOUBLING);

  add(durationMs: number): void {
    const micros = Math.min(Math.max(durationMs * 1000, STEPS_PER_DOUBLING), MICROS_MAX) | 0;
    const doublings = 31 - STEP_BITS - Math.clz32(micros);
    (this.counts[(doublings - 1) * STEPS_PER_DOUBLING + (micros >> doublings)] as number)++;
  }

  /** In ms; null if nothing was counted. */
  quantile(fraction: number): number | null {
    let left = Math.ceil(fraction * this.counts.reduce((sum, count) => sum + count, 0));
    if (left === 0) return null;
    const bucket = this.counts.findIndex((count) => {
      left -= count;
      return left <= 0;
    });
    const steps = STEPS_PER_DOUBLING + (bucket % STEPS_PER_DOUBLING) + 0.5;
    return (steps * 2 ** Math.floor(bucket / STEPS_PER_DOUBLING)) / 1000;
  }

  clear(): void {
    this.counts.fill(0);
  }
}
