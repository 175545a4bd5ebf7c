import type { GlobalStatus } from '../../../codec/enums.js';
import type { Log, LogFields } from '../../../store/base/runtime.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Branch, Page, RowLock, Transaction } from '../../../store/contract.js';
import type { HistoryEvent, RecordedRepair } from '../../../store/history/events.js';
import type { History } from '../../../store/history/history.js';
import { FIELD_CHARS_MAX } from '../../log.js';
import type { RowName } from '../api/views.js';
import { clipMasked, recordedBranch, recordedRow, subjectOf, withBranches, withRows } from '../history/describe.js';

const CHARS_PER_SNAPSHOT_EVENT = 32 * 1024;

/** The transaction that a repair is about. */
export interface Subject {
  readonly xid: string;
  readonly status: GlobalStatus;
  readonly transaction: Transaction | undefined;
}

function inParts<Item>(items: readonly Item[]): Item[][] {
  const parts: Item[][] = [];
  let chars = Number.POSITIVE_INFINITY;
  for (const item of items) {
    if (chars >= CHARS_PER_SNAPSHOT_EVENT) {
      parts.push([]);
      chars = 0;
    }
    parts.at(-1)?.push(item);
    chars += JSON.stringify(item).length;
  }
  return parts;
}

/** Leaves a trace of each repair in the log and, if there is one, in the history. */
export class Audit {
  constructor(
    private readonly history: History | undefined,
    private readonly node: string,
    private readonly now: () => number,
    private readonly log: Log,
  ) {}

  /** Call before erasing `branches` and `locks`: someone has to mend their data by hand, and needs to know which. */
  async keep(
    subject: Subject,
    repair: RecordedRepair,
    erased: readonly Branch[],
    locks: readonly RowLock[],
  ): Promise<void> {
    const branches = erased.map((branch) => ({
      ...recordedBranch(branch),
      resourceId: maskSecrets(branch.resourceId),
      applicationData: branch.applicationData || undefined,
    }));
    const rows = locks.map(recordedRow);
    const [branchParts, rowParts] = [inParts(branches), inParts(rows)];
    const events = Array.from({ length: Math.max(branchParts.length, rowParts.length) }, (_, at) => ({
      ...this.eventOf('snapshot', subject, repair),
      branches: branchParts[at],
      rows: rowParts[at],
    }));
    if (events.length === 0 || (await this.history?.save(events))) return;
    const { xid } = subject;
    for (const branch of branches) this.logInFull('A repair is about to erase this branch', { xid, ...branch });
    for (const row of rows) this.logInFull('A repair is about to free this row', { xid, ...row });
  }

  /** `subject` has the status that the repair left. `row` is the one that it named, and `held` what it rolled back. */
  async record(
    subject: Subject,
    startedAtMs: number,
    repair: RecordedRepair,
    row?: RowName,
    held?: Page<RowLock>,
  ): Promise<void> {
    const { action, user, peer, branchId, was, result = '' } = repair;
    const { table, pk } = row ?? {};
    this.log.warn('An operator acted', { user, peer, action, xid: subject.xid, branchId, table, pk, was, result });
    // By its start, so that it stands before what it caused.
    let event = { ...this.eventOf('repair', subject, { ...repair, result: clipMasked(result) }), atMs: startedAtMs };
    if (row) event = { ...event, rows: [{ ...row, resourceId: clipMasked(row.resourceId), branchId: branchId ?? '' }] };
    if (held) event = withRows(withBranches(event, subject.transaction?.branches ?? []), held);
    await this.history?.save([event]);
  }

  private eventOf(
    kind: HistoryEvent['kind'],
    { xid, status, transaction }: Subject,
    repair: RecordedRepair,
  ): HistoryEvent {
    return { kind, atMs: this.now(), node: this.node, ...subjectOf(xid, status, transaction), repair };
  }

  /** As an error, which no log level hides. The log cuts long fields, so those go on in further lines. */
  private logInFull(message: string, fields: LogFields): void {
    this.log.error(message, fields);
    for (const [name, value] of Object.entries(fields)) {
      for (let at = FIELD_CHARS_MAX; typeof value === 'string' && at < value.length; at += FIELD_CHARS_MAX) {
        this.log.error('The line above goes on', { xid: fields.xid, [name]: value.slice(at, at + FIELD_CHARS_MAX) });
      }
    }
  }
}
