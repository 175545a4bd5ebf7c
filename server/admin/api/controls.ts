import { setTimeout as sleep } from 'node:timers/promises';
import { GlobalStatus, nameOf } from '../../../codec/enums.js';
import { causeOf, type Log } from '../../../store/base/runtime.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Store, Transaction } from '../../../store/contract.js';
import { ActionRefused, type Operator } from '../../core/operator.js';
import { IN_PHASE_TWO, STOPPED } from '../../core/transitions.js';
import { failure, type HttpReply, type HttpRequest, type Route, success } from '../route.js';
import { type Action, CONTROLS } from './control-table.js';
import type { Explainer } from './explainer.js';
import { Parameters } from './parameters.js';
import { SEATA_PREFIX } from './seata-queries.js';

const REASON_CHARS_MAX = 1000;
const POLL_MS = 20;
/** A SQL store may match keys that differ only in case. */
const LOOKALIKE_ROWS_MAX = 100;

/** The action was carried out, and the transaction is still not finished. */
class Unfinished extends Error {}

/** Seata's control routes. Each call leaves one line in the log, whatever comes of it. */
export class Controls {
  readonly routes: Route[] = CONTROLS.map((control) => ({
    methods: [control.method],
    path: SEATA_PREFIX + control.path,
    access: 'namingserver',
    handle: (request) => this.handle(control, request),
  }));

  constructor(
    private readonly store: Store,
    private readonly operator: Operator,
    private readonly explainer: Explainer,
    private readonly log: Log,
  ) {}

  private async handle({ action, allowedIn }: (typeof CONTROLS)[number], request: HttpRequest): Promise<HttpReply> {
    const { user = '', peerHost: peer } = request;
    const given = new Parameters(request.parameters);
    const xid = given.requiredText('xid');
    const [branchId, table, pk] = [given.id('branchId'), given.text('tableName'), given.text('pk')];
    let was: string | undefined;
    let result = 'done';
    try {
      const { status, transaction } = await this.store.read(xid);
      was = nameOf(GlobalStatus, status);
      // A Java TC can leave locks behind that outlive their transaction.
      if (action === 'unlock') await this.unlock(xid, given);
      else if (transaction === undefined) throw new ActionRefused('there is no such live transaction');
      else if (!allowedIn.includes(status)) throw new ActionRefused(`this does not apply while it is ${was}`);
      else await this.perform(action, transaction, given, user);
      return success(null);
    } catch (error) {
      result = error instanceof ActionRefused ? `refused: ${error.message}` : causeOf(error);
      if (error instanceof ActionRefused || error instanceof Unfinished) return failure(maskSecrets(error.message));
      throw error;
    } finally {
      this.log.warn('An operator acted', { user, peer, action, xid, branchId, table, pk, was, result });
    }
  }

  private perform(
    action: Exclude<Action, 'unlock'>,
    transaction: Transaction,
    given: Parameters,
    user: string,
  ): Promise<unknown> {
    const { operator } = this;
    const { xid } = transaction;
    switch (action) {
      case 'retry':
        return this.retry(transaction, user);
      case 'stop':
        return operator.stop(xid, this.reasonToStop(transaction, user));
      case 'resume':
        return operator.resume(xid);
      case 'delete':
        return operator.delete(xid, this.reasonToStop(transaction, user));
      case 'force-delete':
        return operator.forceDelete(xid);
      case 'stop-branch':
      case 'resume-branch':
        return operator.setBranchStopped(xid, given.requiredId('branchId'), action === 'stop-branch');
      case 'delete-branch':
        return operator.deleteBranch(xid, given.requiredId('branchId'));
      case 'force-delete-branch':
        return operator.forceDeleteBranch(xid, given.requiredId('branchId'));
    }
  }

  /** As in Seata, it succeeds only if the attempt finishes the transaction, and one that was stopped stays so. */
  private async retry({ xid, status: before }: Transaction, user: string): Promise<void> {
    await this.attempt(xid);
    const { transaction } = await this.store.read(xid);
    if (transaction === undefined) return;
    const lastError = this.explainer.lastErrorOf(transaction);
    let { status } = transaction;
    if (STOPPED.includes(before) && IN_PHASE_TWO.includes(status)) {
      status = await this.operator.stop(xid, this.reasonToStop(transaction, user));
    }
    throw new Unfinished(`it did not finish and is ${nameOf(GlobalStatus, status)}${lastError && `: ${lastError}`}`);
  }

  /** Waits for the whole attempt. A commit is told as done, as it is to a TM, while its AT branches still run. */
  private async attempt(xid: string): Promise<void> {
    const job = this.operator.progressOf(xid);
    const attemptsBefore = job?.attempts;
    if ((await this.operator.retry(xid)) !== GlobalStatus.Committed) return;
    const running = this.operator.progressOf(xid);
    const unended = running === job ? attemptsBefore : 0;
    while (running && this.operator.progressOf(xid) === running && running.attempts === unended) await sleep(POLL_MS);
  }

  /** Stopping ends the attempts, so their last error goes into the store, where every node can see it. */
  private reasonToStop(transaction: Transaction, user: string): string {
    this.explainer.keepAttempts(transaction.xid);
    const lastError = this.explainer.lastErrorOf(transaction);
    return `stopped by ${user}${lastError && `; ${lastError}`}`.slice(0, REASON_CHARS_MAX);
  }

  /** The resource may be given as the queries show it, with its password masked. */
  private async unlock(xid: string, given: Parameters): Promise<void> {
    const resourceId = given.requiredText('resourceId');
    const row = { table: given.requiredText('tableName'), pk: given.requiredText('pk') };
    const filter = { xid, branchId: given.requiredId('branchId'), ...row };
    const { items } = await this.store.listLocks(filter, { offset: 0, limit: LOOKALIKE_ROWS_MAX });
    const lock = items.find(
      (held) =>
        held.row.table === row.table &&
        held.row.pk === row.pk &&
        maskSecrets(held.row.resourceId) === maskSecrets(resourceId),
    );
    if (lock === undefined) throw new ActionRefused('that branch does not hold that row');
    await this.operator.unlock(xid, lock.row);
  }
}
