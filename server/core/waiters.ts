import { GlobalStatus } from '../../codec/enums.js';

/** Repeats of a request beyond this many are answered at once instead of waiting with the first. */
const TMS_MAX = 8;

/** The status that an attempt found. Absent if it found none: the store failed, or another node has the lease. */
export type Learned = GlobalStatus | undefined;

/** One status, for any number of waiters. */
class Awaited {
  count = 0;
  resolve!: (status: Learned) => void;
  readonly status = new Promise<Learned>((resolve) => {
    this.resolve = resolve;
  });
}

/** The TMs and operators that wait to hear how a job's attempts go. */
export class Waiters {
  private tms: Awaited | undefined;
  /** Whether the running attempt has told TMs of the commit already, ahead of its AT branches. */
  private hasToldCommitted = false;
  private operatorsOfThisAttempt: Awaited | undefined;
  private operatorsOfNextAttempt: Awaited | undefined;

  /** Whether the running attempt keeps a TM waiting. */
  get hasTm(): boolean {
    return this.tms !== undefined;
  }

  /** Whether the running attempt keeps an operator waiting. */
  get hasOperator(): boolean {
    return this.operatorsOfThisAttempt !== undefined;
  }

  /** Resolves as soon as the running or the next attempt has a status to tell. */
  addTm(): Promise<Learned> {
    if (this.hasToldCommitted) return Promise.resolve(GlobalStatus.Committed);
    this.tms ??= new Awaited();
    return this.tms.count++ < TMS_MAX ? this.tms.status : Promise.resolve(undefined);
  }

  /** Resolves at the very end of the next attempt to start, since a running one may have read an older status. */
  addOperator(): Promise<Learned> {
    this.operatorsOfNextAttempt ??= new Awaited();
    return this.operatorsOfNextAttempt.status;
  }

  attemptStarted(): void {
    this.operatorsOfThisAttempt = this.operatorsOfNextAttempt;
    this.operatorsOfNextAttempt = undefined;
  }

  tellCommitted(): void {
    this.tellTms(GlobalStatus.Committed);
    this.hasToldCommitted = true;
  }

  attemptEnded(status: Learned): void {
    this.hasToldCommitted = false;
    // Begin means that this attempt read the store before the TM's decision. Passed on, it would look like a refusal.
    this.tellTms(status === GlobalStatus.Begin ? undefined : status);
    this.operatorsOfThisAttempt?.resolve(status);
    this.operatorsOfThisAttempt = undefined;
  }

  private tellTms(status: Learned): void {
    this.tms?.resolve(status);
    this.tms = undefined;
  }
}
