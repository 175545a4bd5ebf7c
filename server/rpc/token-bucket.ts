import type { Clock } from '../../store/base/runtime.js';

export interface BucketOptions {
  readonly tokensPerSecond: number;
  readonly tokensMax: number;
  readonly tokensAtStart: number;
}

export class TokenBucket {
  private tokens: number;
  private filledAtMs: number;

  constructor(
    private readonly options: BucketOptions,
    private readonly clock: Clock,
  ) {
    this.tokens = options.tokensAtStart;
    this.filledAtMs = clock.elapsed();
  }

  take(): boolean {
    const { tokensPerSecond, tokensMax } = this.options;
    const nowMs = this.clock.elapsed();
    this.tokens = Math.min(tokensMax, this.tokens + ((nowMs - this.filledAtMs) * tokensPerSecond) / 1000);
    this.filledAtMs = nowMs;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }
}
