import { type BranchStatus, BranchType, ResultCode } from '../../../codec/enums.js';
import { type Message, type MessageOf, MessageType } from '../../../codec/messages.js';
import { type BranchCall, doneStatusOf, WireClient } from '../wire-client.js';

/** The timeout of a stock TM. */
const TIMEOUT_MS = 60_000;

/**
 * An application with one resource: a database in AT mode, or a TCC action. Like a stock RM (`DataSourceManager`,
 * `TCCResourceManager`), it answers phase two with a status alone, even a failure. The reason stays in its own log.
 */
export class Service {
  /** Statuses to answer once each, by xid, in place of success. */
  readonly failures = new Map<string, BranchStatus>();

  private constructor(
    private readonly resourceId: string,
    private readonly tm: WireClient,
    private readonly rm: WireClient,
  ) {
    rm.onCall = (call) => this.answer(call);
  }

  static async start(port: number, applicationId: string, resourceId: string): Promise<Service> {
    const identity = { port, applicationId, group: 'default_tx_group' };
    const tm = await WireClient.register(identity);
    return new Service(resourceId, tm, await WireClient.register({ ...identity, resources: [resourceId] }));
  }

  async begin(transactionName: string, timeout = TIMEOUT_MS): Promise<string> {
    const response = await this.tm.request({ type: MessageType.GlobalBeginRequest, timeout, transactionName });
    return (response as MessageOf<typeof MessageType.GlobalBeginResponse>).xid;
  }

  commit(xid: string): Promise<Message> {
    return this.tm.request({ type: MessageType.GlobalCommitRequest, xid, extraData: '' });
  }

  rollBack(xid: string): Promise<Message> {
    return this.tm.request({ type: MessageType.GlobalRollbackRequest, xid, extraData: '' });
  }

  /** Registers an AT branch, and tells whether it got its rows. */
  update(xid: string, lockKey: string): Promise<boolean> {
    return this.register(xid, BranchType.AT, lockKey, '');
  }

  /** Registers a TCC branch. */
  prepare(xid: string, parameters: Readonly<Record<string, string | number>>): Promise<boolean> {
    const methods = { 'sys::prepare': 'prepare', 'sys::commit': 'commit', 'sys::rollback': 'rollback' };
    const actionContext = { 'action-start-time': Date.now(), actionName: this.resourceId, ...methods, ...parameters };
    return this.register(xid, BranchType.TCC, '', JSON.stringify({ actionContext }));
  }

  async stop(): Promise<void> {
    await Promise.all([this.tm.close(), this.rm.close()]);
  }

  private async register(xid: string, branchType: BranchType, lockKey: string, applicationData: string) {
    const branch = { xid, branchType, resourceId: this.resourceId, lockKey, applicationData };
    const response = await this.rm.request({ type: MessageType.BranchRegisterRequest, ...branch });
    return 'resultCode' in response && response.resultCode === ResultCode.Success;
  }

  private answer(call: BranchCall): BranchStatus {
    const failure = this.failures.get(call.xid);
    this.failures.delete(call.xid);
    return failure ?? doneStatusOf(call);
  }
}
