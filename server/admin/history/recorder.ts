import { BranchType, GlobalStatus } from '../../../codec/enums.js';
import type { Store, Transaction } from '../../../store/contract.js';
import type { HistoryEvent } from '../../../store/history/events.js';
import type { History } from '../../../store/history/history.js';
import type { Progress } from '../../core/context.js';
import type { Coordinator } from '../../core/coordinator.js';
import { DECIDED_TO_ROLL_BACK } from '../../core/transitions.js';
import { clip, clipMasked, FIRST_ROWS, subjectOf, withBranches, withRows } from './describe.js';

const ANSWERS_PER_EVENT_MAX = 5;
/** A retry is recorded only if the answers have changed. An RM may put the time in its text, so that has a limit too. */
const RETRIES_RECORDED_MAX = 8;
/** Rows have to be asked of the store. When too many events wait for that, the next go without theirs. */
const LOOKUPS_AT_ONCE = 2;
const LOOKUPS_WAITING_MAX = 2000;

/** A transaction that is finished from one of these ended at its TM's first request. */
const isPlain = (status: GlobalStatus): boolean =>
  status === GlobalStatus.Committing || status === GlobalStatus.Rollbacking || status === GlobalStatus.Begin;

/** A commit has given up its rows already. */
const holdsRows = ({ status, branches }: Transaction): boolean =>
  DECIDED_TO_ROLL_BACK.includes(status) && branches.some(({ type }) => type === BranchType.AT);

/** Turns what the coordinator reports into timelines. A transaction that ends plainly costs two comparisons. */
export class Recorder {
  private readonly retries = new WeakMap<Progress, { count: number; answers: string }>();
  private readonly awaitingRows: HistoryEvent[] = [];
  /** The events whose rows are being asked for. */
  private readonly lookups = new Set<HistoryEvent>();

  constructor(
    { events, operator }: Pick<Coordinator, 'events' | 'operator'>,
    private readonly store: Pick<Store, 'listLocks' | 'now'>,
    private readonly history: History,
    private readonly node: string,
  ) {
    events.on('decided', (transaction) => {
      if (transaction.status !== GlobalStatus.TimeoutRollbacking) return;
      this.addWithRows(transaction, this.eventOf('timed-out', transaction));
    });
    events.on('retrying', (transaction, progress) => this.onRetrying(transaction, progress));
    events.on('failed', (transaction) => {
      const event = this.eventOf('failed', transaction, operator.progressOf(transaction.xid));
      // The reason repeats the answers, unless it adds that a limit has passed or that a saga reported it.
      const addsNothing = event.answers !== undefined && transaction.reason.startsWith('branch ');
      this.addWithRows(transaction, addsNothing ? event : { ...event, reason: clipMasked(transaction.reason) });
    });
    events.on('finished', (transaction, outcome) => {
      if (isPlain(transaction.status)) return;
      const attempts = operator.progressOf(transaction.xid)?.attempts;
      const subject = subjectOf(transaction.xid, outcome, transaction);
      history.add({ kind: 'finished', atMs: store.now(), node, ...subject, attempts });
    });
  }

  /** Hands over the events that still wait for their rows. */
  stop(): void {
    for (const event of [...this.lookups, ...this.awaitingRows.splice(0)]) this.history.add(event);
    this.lookups.clear();
  }

  private onRetrying(transaction: Transaction, progress: Progress): void {
    const answers = progress.obstacles.map(({ branch, reason }) => `${branch.branchId} ${clip(reason)}`).join();
    const { count, answers: answersBefore } = this.retries.get(progress) ?? { count: 0 };
    if (answers === answersBefore || count >= RETRIES_RECORDED_MAX) return;
    this.retries.set(progress, { count: count + 1, answers });
    const event = this.eventOf('retrying', transaction, progress);
    if (count === 0) this.addWithRows(transaction, event);
    else this.history.add(event);
  }

  private eventOf(kind: HistoryEvent['kind'], transaction: Transaction, progress?: Progress): HistoryEvent {
    // Those that the attempt began with, which include the ones that it completed.
    const branches = progress?.branches.length ? progress.branches : transaction.branches;
    const event = {
      kind,
      atMs: this.store.now(),
      node: this.node,
      ...subjectOf(transaction.xid, transaction.status, transaction),
      attempts: progress?.attempts,
      answers: progress?.obstacles.slice(0, ANSWERS_PER_EVENT_MAX).map(({ branch, rm, reason }) => ({
        branchId: `${branch.branchId}`,
        rm: rm && clip(rm),
        text: clipMasked(reason),
      })),
    };
    return withBranches(event, branches);
  }

  private addWithRows(transaction: Transaction, event: HistoryEvent): void {
    if (!holdsRows(transaction) || this.awaitingRows.length >= LOOKUPS_WAITING_MAX) {
      this.history.add(event);
      return;
    }
    this.awaitingRows.push(event);
    if (this.lookups.size < LOOKUPS_AT_ONCE) void this.lookUpRows();
  }

  private async lookUpRows(): Promise<void> {
    for (let event = this.awaitingRows.shift(); event !== undefined; event = this.awaitingRows.shift()) {
      this.lookups.add(event);
      // By now the transaction has often finished. A scan for each of many timeouts would keep the store busy.
      const locks = await this.store
        .listLocks({ xid: event.xid, withoutScan: true }, FIRST_ROWS)
        .catch(() => undefined);
      if (this.lookups.delete(event)) this.history.add(locks ? withRows(event, locks) : event);
    }
  }
}
