/** An answer that took long is kept this many times as long, so that asking cannot keep a large store busy. */
const KEPT_PER_BUSY_MS = 20;
const KEPT_MS_MIN = 1000;
const KEPT_MS_MAX = 30_000;

/** A question to the store that many may ask: they share one answer, which is kept for a moment. */
export class SharedAnswer<Value> {
  private answer: Promise<Value> | undefined;
  private staleAtMs = 0;

  constructor(
    private readonly ask: () => Promise<Value>,
    private readonly keptMsMax = KEPT_MS_MAX,
  ) {}

  get(): Promise<Value> {
    const askedAtMs = performance.now();
    if (this.answer !== undefined && askedAtMs < this.staleAtMs) return this.answer;
    const answer = this.ask();
    [this.answer, this.staleAtMs] = [answer, Number.POSITIVE_INFINITY];
    const keep = (isGood: boolean): void => {
      const nowMs = performance.now();
      const keptMs = Math.min(Math.max((nowMs - askedAtMs) * KEPT_PER_BUSY_MS, KEPT_MS_MIN), this.keptMsMax);
      if (this.answer === answer) this.staleAtMs = isGood ? nowMs + keptMs : 0;
    };
    answer.then(
      () => keep(true),
      () => keep(false),
    );
    return answer;
  }

  /** For when the answer is known to have changed. */
  forget(): void {
    this.answer = undefined;
  }
}
