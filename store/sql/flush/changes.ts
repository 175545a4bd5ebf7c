import type { BranchStatus, GlobalStatus } from '../../../codec/enums.js';
import type { RowLock } from '../../contract.js';
import type { Row } from '../../rows.js';
import type { Image, Repeater, Slot } from '../images.js';

export interface NewLock {
  /** With its key as it is to be stored. */
  lock: RowLock;
  readonly row: Row;
  /** The row had a lock when the flush began, which must go first. */
  readonly wasHeld: boolean;
}

/** A finished branch that may hold rows, and the later branches that they may pass to. */
export interface Departure {
  readonly image: Image;
  readonly branchId: bigint;
  readonly heirs: readonly Repeater[];
}

/** The net effect of a flush. */
export class Changes {
  /** Those of which anything changes, unless they only begin or finish. */
  readonly touched = new Set<Image>();
  readonly moved = new Set<Image>();
  readonly reasoned = new Set<Image>();
  /** With their outcomes. */
  readonly finished = new Map<Image, GlobalStatus>();
  /** Those whose rows are all freed, and all marked as rolling back. */
  readonly released = new Set<Image>();
  readonly marked = new Set<Image>();
  readonly newBranches = new Map<Slot, Image>();
  readonly newRepeaters: [Image, Repeater][] = [];
  readonly reports = new Map<bigint, { readonly image: Image; readonly status: BranchStatus; readonly data: string }>();
  readonly finishedBranches: bigint[] = [];
  readonly departures: Departure[] = [];
  /** By identity. */
  readonly newLocks = new Map<string, NewLock>();
  /** An orphan's transaction is gone, with no known outcome. */
  readonly unlocked: { readonly lock: RowLock; readonly isOrphan: boolean }[] = [];
  /** True to take a lease, false to end it. */
  readonly leases = new Map<string, boolean>();
}
