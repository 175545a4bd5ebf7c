import { type Clock, causeOf, type Log, type Timer } from '../../store/base/runtime.js';
import type { Registry } from './registry.js';

const RETRY_MS = 2000;
/** While a registry stays away, the log is reminded this often. */
const REMINDER_MS = 60_000;

/** Keeps this node listed in one registry from the first `renewNow` until `leave`. No method rejects. */
export class Registration {
  private timer: Timer | undefined;
  private renewal: Promise<void> = Promise.resolve();
  /** A renewal that has not started yet. Further requests for one share it. */
  private queued: Promise<void> | undefined;
  private hasLeft = false;
  private isListed = false;
  private hasWarned = false;
  private reportedAtMs: number | undefined;

  constructor(
    readonly registry: Omit<Registry, 'check'>,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Renews without waiting for the period, though after any renewal under way. Resolves whatever comes of it. */
  renewNow(): Promise<void> {
    this.timer?.cancel();
    this.queued ??= this.renewal.then(() => {
      this.queued = undefined;
      return this.renew();
    });
    this.renewal = this.queued;
    return this.renewal;
  }

  async leave(): Promise<void> {
    this.hasLeft = true;
    this.timer?.cancel();
    await this.renewal; // Otherwise it could list the node again.
    try {
      await this.registry.leave();
    } catch (error) {
      this.log.warn('Could not leave a registry', { registry: this.registry.name, cause: causeOf(error) });
    }
  }

  private async renew(): Promise<void> {
    if (this.hasLeft) return;
    try {
      await this.registry.renew();
      if (!this.isListed) this.log.info('Registered', { registry: this.registry.name });
      this.isListed = true;
      this.passOnWarning();
      this.reportedAtMs = undefined;
    } catch (error) {
      this.isListed = false;
      this.report(causeOf(error));
    }
    const { periodMs } = this.registry;
    if (this.hasLeft || this.queued) return;
    this.timer = this.clock.after(this.isListed ? periodMs : Math.min(periodMs, RETRY_MS), () => this.renewNow());
  }

  private passOnWarning(): void {
    const { warning, name } = this.registry;
    if (warning === undefined || this.hasWarned) return;
    this.hasWarned = true;
    this.log.warn(warning, { registry: name });
  }

  private report(cause: string): void {
    const atMs = this.clock.elapsed();
    if (this.reportedAtMs !== undefined && atMs - this.reportedAtMs < REMINDER_MS) return;
    this.reportedAtMs = atMs;
    this.log.warn('Cannot register; clients may not find this node. Retrying', { registry: this.registry.name, cause });
  }
}
