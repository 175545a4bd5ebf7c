import { causeOf } from '../../../store/base/runtime.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Store } from '../../../store/contract.js';
import type { Action } from '../api/control-table.js';
import type { Explainer } from '../api/explainer.js';
import type { Courier } from '../cluster/courier.js';
import type { Repairer, RepairRequest } from './repairer.js';

const CALLING_RMS: readonly Action[] = ['retry', 'delete', 'delete-branch'];
const AT_ONCE = 50;
/** Of many repairs, none is started after this long: an RM that stays silent would make them take for ever. */
const START_WITHIN_MS = 20_000;
const PROBLEM_CHARS_MAX = 300;

/** Has each repair done on the node that its RM is connected to. Results are as `Repairer.repair` gives them. */
export class Dispatcher {
  constructor(
    private readonly store: Store,
    private readonly explainer: Explainer,
    private readonly repairer: Repairer,
    private readonly courier: Courier | undefined,
  ) {
    if (courier) courier.answer = (requests) => this.repairHere(requests as RepairRequest[]);
  }

  async repair(request: RepairRequest): Promise<string | null> {
    const node = await this.peerFor(request);
    if (node === undefined) return this.repairer.repair(request);
    const [problem = null] = await this.repairAll([request], node);
    return problem;
  }

  /** `peer` is the node to do them on, if not this one. */
  repairAll(requests: readonly RepairRequest[], peer: string | undefined): Promise<(string | null)[]> {
    if (peer === undefined || this.courier === undefined) return this.repairHere(requests);
    return this.courier.ask(peer, requests) as Promise<(string | null)[]>;
  }

  private async peerFor({ action, xid, branchId }: RepairRequest): Promise<string | undefined> {
    if (this.courier === undefined || !CALLING_RMS.includes(action)) return undefined;
    // If the store fails, so does the repair, which then leaves its line in the log.
    const found = await this.store.read(xid).catch(() => undefined);
    if (found?.transaction === undefined) return undefined;
    await this.explainer.refresh();
    return this.explainer.nextToCall(found.transaction, branchId)?.reachableVia?.node;
  }

  private async repairHere(requests: readonly RepairRequest[]): Promise<(string | null)[]> {
    const problems: (string | null)[] = requests.map(() => 'it was not tried, since the others took too long');
    const [unstarted, untilMs] = [requests.entries(), performance.now() + START_WITHIN_MS];
    const work = async (): Promise<void> => {
      for (const [at, request] of unstarted) {
        if (performance.now() > untilMs) return;
        const problem = await this.repairer.repair(request).catch((error) => maskSecrets(causeOf(error)));
        problems[at] = problem?.slice(0, at === 0 ? undefined : PROBLEM_CHARS_MAX) ?? null;
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    return problems;
  }
}
