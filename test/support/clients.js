// TMs and RMs at the wire level, speaking in enum names.
import { startVerdict } from '#bench/rig/coordinators.js';
import { BranchStatus, BranchType, ExceptionCode, GlobalStatus, nameOf, ResultCode } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { doneStatusOf, WireClient } from '#server/tools/wire-client.js';

export class Tm {
  constructor(wire) {
    this.wire = wire;
  }

  static async connect(port, options) {
    return new Tm(await WireClient.register({ port, ...options }));
  }

  async begin(timeout = 60_000, transactionName = 'test') {
    const response = await this.wire.request({ type: MessageType.GlobalBeginRequest, timeout, transactionName });
    if (response.resultCode !== ResultCode.Success) throw new Error(response.msg);
    return response.xid;
  }

  commit(xid) {
    return this.#ask({ type: MessageType.GlobalCommitRequest, xid });
  }

  rollback(xid) {
    return this.#ask({ type: MessageType.GlobalRollbackRequest, xid });
  }

  status(xid) {
    return this.#ask({ type: MessageType.GlobalStatusRequest, xid });
  }

  report(xid, status) {
    return this.#ask({ type: MessageType.GlobalReportRequest, xid, globalStatus: GlobalStatus[status] });
  }

  async #ask(request) {
    return nameOf(GlobalStatus, (await this.wire.request({ extraData: '', ...request })).globalStatus);
  }
}

export const registerRequest = (xid, { type = 'AT', resourceId = 'db', lockKey = '', applicationData = '' } = {}) => ({
  type: MessageType.BranchRegisterRequest,
  xid,
  branchType: BranchType[type],
  resourceId,
  lockKey,
  applicationData,
});

const refusalOf = (response) =>
  response.resultCode === ResultCode.Success ? undefined : nameOf(ExceptionCode, response.transactionExceptionCode);

export class Rm {
  /** Every phase-two call so far, each with its `decision` and a `reply(statusName, failureText)`. */
  calls = [];

  /** `answer(call)` gives a BranchStatus name, 'silent', or nothing for success. It can be replaced at any time. */
  static async connect(port, { resources = ['db'], answer = () => {}, ...options } = {}) {
    const rm = new Rm();
    rm.answer = answer;
    rm.resources = resources;
    await WireClient.register({ port, resources, ...options }, (wire) => {
      rm.wire = wire;
      wire.onCall = (message, id) => rm.#onCall(message, id);
    });
    return rm;
  }

  /** Resolves with the branch id, or with the name of the exception code. */
  async register(xid, options) {
    const response = await this.wire.request(registerRequest(xid, { resourceId: this.resources[0], ...options }));
    return refusalOf(response) ?? response.branchId;
  }

  async report(xid, branchId, status, applicationData = '') {
    const fields = { xid, branchId, status: BranchStatus[status], resourceId: '', applicationData, branchType: 0 };
    return refusalOf(await this.wire.request({ type: MessageType.BranchReportRequest, ...fields }));
  }

  async lockable(lockKey, xid = '') {
    const request = registerRequest(xid, { resourceId: this.resources[0], lockKey });
    return (await this.wire.request({ ...request, type: MessageType.GlobalLockQueryRequest })).lockable;
  }

  callsFor(xid) {
    return this.calls.filter((call) => call.xid === xid);
  }

  #onCall(message, id) {
    const decision = message.type === MessageType.BranchCommitRequest ? 'commit' : 'rollback';
    const reply = (status, failure) =>
      this.wire.answer(message, id, status ? BranchStatus[status] : doneStatusOf(message), failure);
    const call = { ...message, id, decision, reply };
    this.calls.push(call);
    const status = this.answer(call);
    if (status !== 'silent') reply(status);
  }
}

/** Starts Verdict for one test. `restart` kills it and starts it again on the same port and data. */
export async function verdictFor(t, properties = {}, options = {}) {
  const node = {
    ...(await startVerdict({ properties, ...options })),
    tm: (clientOptions) => Tm.connect(node.port, clientOptions),
    rm: (clientOptions) => Rm.connect(node.port, clientOptions),
    async restart(signal = 'SIGKILL') {
      await node.program.stop(signal);
      Object.assign(node, await startVerdict({ properties, ...options, port: node.port, dir: node.dir }));
    },
  };
  t.after(() => node.program.stop());
  return node;
}
