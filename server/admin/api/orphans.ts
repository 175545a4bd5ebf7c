import type { Inspection, Page, RowLock } from '../../../store/contract.js';
import { SharedAnswer } from '../shared-answer.js';

const LISTED = { offset: 0, limit: 1000 };

/** The first of the locks whose transaction is gone, and how many there are. Finding them can mean a scan of all locks. */
export type Orphans = SharedAnswer<Page<RowLock>>;

export const orphansOf = (store: Inspection): Orphans =>
  new SharedAnswer(() => store.listLocks({ orphaned: true }, LISTED));
