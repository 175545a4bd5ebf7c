import { BranchStatus, BranchType, GlobalStatus, ResultCode } from '../../codec/enums.js';
import { type Message, MessageType } from '../../codec/messages.js';
import { doneStatusOf, WireClient } from '../../server/tools/wire-client.js';
import { until } from '../rig/programs.js';

const RESOURCE = 'sizes://db';
const HOUR_MS = 3_600_000;
export const LOGIN = { username: 'sizes', password: 'only-for-this-study' };

/** The fields that are read here, of whichever response has them. */
interface Answer {
  readonly resultCode: ResultCode;
  readonly msg: string;
  readonly xid: string;
  readonly branchId: bigint;
  readonly globalStatus: GlobalStatus;
}

export async function repeat(times: number, action: (index: number) => Promise<unknown>, atOnce = 1): Promise<void> {
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < times) await action(next++);
  };
  await Promise.all(Array.from({ length: atOnce }, work));
}

/** One TM, one RM and one operator. Any refusal ends the study, since it would pass for a cheap answer. */
export class Actors {
  private rows = 0;
  private untold = 0;

  private constructor(
    private readonly port: number,
    private readonly tm: WireClient,
    private readonly rm: WireClient,
  ) {
    rm.onCall = (call) => {
      this.untold--;
      return doneStatusOf(call);
    };
  }

  static async connect(port: number): Promise<Actors> {
    const [tm, rm] = [await WireClient.register({ port }), await WireClient.register({ port, resources: [RESOURCE] })];
    return new Actors(port, tm, rm);
  }

  freshRows(count: number): string {
    return `t:${Array.from({ length: count }, () => this.rows++).join()}`;
  }

  async begin(timeout = HOUR_MS): Promise<string> {
    return (await this.ask(this.tm, { type: MessageType.GlobalBeginRequest, timeout, transactionName: 'sizes' })).xid;
  }

  /** An AT branch if it has rows, and otherwise a TCC one. */
  async register(xid: string, lockKey: string, applicationData = ''): Promise<bigint> {
    const branch = { xid, branchType: lockKey ? BranchType.AT : BranchType.TCC, resourceId: RESOURCE, applicationData };
    this.untold++;
    return (await this.ask(this.rm, { type: MessageType.BranchRegisterRequest, ...branch, lockKey })).branchId;
  }

  report(xid: string, branchId: bigint, applicationData: string): Promise<unknown> {
    const branch = { xid, branchId, branchType: BranchType.TCC, resourceId: RESOURCE, applicationData };
    return this.ask(this.rm, { type: MessageType.BranchReportRequest, ...branch, status: BranchStatus.PhaseOne_Done });
  }

  query(lockKey: string): Promise<unknown> {
    const fields = { xid: '', branchType: BranchType.AT, resourceId: RESOURCE, applicationData: '' };
    return this.ask(this.rm, { type: MessageType.GlobalLockQueryRequest, ...fields, lockKey });
  }

  async status(xid: string): Promise<GlobalStatus> {
    return (await this.ask(this.tm, { type: MessageType.GlobalStatusRequest, xid, extraData: '' })).globalStatus;
  }

  end(xid: string, how: 'commit' | 'rollback'): Promise<unknown> {
    const type = how === 'commit' ? MessageType.GlobalCommitRequest : MessageType.GlobalRollbackRequest;
    return this.ask(this.tm, { type, xid, extraData: '' });
  }

  /** Ends it, and waits until it has left the store. */
  async finish(xid: string, how: 'commit' | 'rollback'): Promise<void> {
    await this.end(xid, how);
    const outcome = how === 'commit' ? GlobalStatus.Committed : GlobalStatus.Rollbacked;
    await until('the transaction to finish', async () => (await this.status(xid)) === outcome, HOUR_MS);
  }

  async allTold(): Promise<void> {
    await until('every branch to hear its outcome', () => this.untold <= 0, HOUR_MS);
    this.untold = 0;
  }

  /** Reads the first page of one of Seata's lists. */
  async list(what: 'globalSession' | 'globalLock', times: number): Promise<void> {
    const call = async (path: string, init: RequestInit): Promise<{ data: string }> => {
      const response = await fetch(`http://127.0.0.1:${this.port}/api/v1/${path}`, init);
      if (!response.ok) throw new Error(`${path} answered ${response.status}`);
      return (await response.json()) as { data: string };
    };
    const json = { 'content-type': 'application/json' };
    const { data } = await call('auth/login', { method: 'POST', headers: json, body: JSON.stringify(LOGIN) });
    await repeat(times, () =>
      call(`console/${what}/query?pageNum=1&pageSize=10`, { headers: { authorization: data } }),
    );
  }

  async close(): Promise<void> {
    await Promise.all([this.tm.close(), this.rm.close()]);
  }

  private async ask(client: WireClient, request: Message): Promise<Answer> {
    const answer = (await client.request(request)) as Message & Answer;
    if (answer.resultCode !== ResultCode.Success) throw new Error(answer.msg);
    return answer;
  }
}
