import { GlobalStatus } from '../../../codec/enums.js';
import type { Transaction } from '../../../store/contract.js';

const KEPT = 50;

export interface Outcome {
  xid: string;
  name: string;
  applicationId: string;
  status: GlobalStatus;
  beginTimeMs: number;
  endTimeMs: number;
}

/** The last few outcomes, in slots that are written over. */
export class RecentOutcomes {
  private readonly slots: Outcome[] = Array.from({ length: KEPT }, () => ({
    xid: '',
    name: '',
    applicationId: '',
    status: GlobalStatus.UnKnown,
    beginTimeMs: Number.NaN,
    endTimeMs: Number.NaN,
  }));
  private next = 0;

  add(transaction: Transaction, status: GlobalStatus, nowMs: number): void {
    const slot = this.slots[this.next] as Outcome;
    this.next = (this.next + 1) % KEPT;
    slot.xid = transaction.xid;
    slot.name = transaction.name;
    slot.applicationId = transaction.applicationId;
    slot.status = status;
    slot.beginTimeMs = transaction.beginTimeMs;
    slot.endTimeMs = nowMs;
  }

  newestFirst(): Outcome[] {
    const inOrder = [...this.slots.slice(this.next), ...this.slots.slice(0, this.next)];
    return inOrder.flatMap((slot) => (slot.xid === '' ? [] : { ...slot })).reverse();
  }
}
