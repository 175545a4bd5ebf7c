// TMs and RMs that keep working through any fault, and write down all that they see.
import { setTimeout as sleep } from 'node:timers/promises';
import { BranchStatus, BranchType, GlobalStatus, ResultCode } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { doneStatusOf, WireClient } from '#server/tools/wire-client.js';
import { History } from '../checker/history.js';
import { registerRequest } from '../support/clients.js';
import { SAGA_NAME, SAGA_RESOURCE, Sagas } from './sagas.js';

const RESOURCES = ['orders', 'stock'];
const SHARED_ROWS = 150;
const TIMEOUT_MS = 3000;
const REPLY_MS_MAX = 1000;
const END_TRIES = 5;
const PAUSE_MS = 20;

const succeeded = (response) => response?.resultCode === ResultCode.Success;

export class Traffic {
  history = new History();
  /** Transactions whose TM heard Committed. */
  commits = 0;
  /** When each node last said so, by its port. */
  lastCommitMs = new Map();
  #tms = new Set();
  #rms = new Set();
  #workers = [];
  #working = true;
  #connecting = true;
  #freshRows = 0;

  constructor(ports, random, { workers = 24, withSagas = true } = {}) {
    this.random = random;
    this.sagaShare = withSagas ? 0.1 : 0;
    this.sagas = new Sagas(this.history, random, (xid, globalStatus) =>
      this.#insist(MessageType.GlobalReportRequest, xid, { globalStatus }),
    );
    for (const port of ports) {
      void this.#stayConnected(this.#tms, { port });
      void this.#stayConnected(this.#rms, { port, resources: [...RESOURCES, SAGA_RESOURCE] });
    }
    while (this.#workers.length < workers) this.#workers.push(this.#work());
  }

  /** Begins nothing more. The RMs stay. */
  async stopWork() {
    this.#working = false;
    await Promise.all(this.#workers);
  }

  /** Asks how every transaction ended, so that the history shows a lost outcome too. Returns how many went unanswered. */
  async askOutcomes() {
    const xids = [...this.history.transactions.keys()];
    let unanswered = 0;
    const askSome = async () => {
      for (let xid = xids.pop(); xid !== undefined; xid = xids.pop()) {
        if (!(await this.#insist(MessageType.GlobalStatusRequest, xid))) unanswered++;
      }
    };
    await Promise.all(Array.from({ length: 64 }, askSome));
    return unanswered;
  }

  async close() {
    this.#connecting = false;
    await this.stopWork();
    await Promise.all([...this.#tms, ...this.#rms].map((wire) => wire.close()));
  }

  async #stayConnected(wires, options) {
    const prepare = (wire) => {
      wire.onCall = (call, id) => void this.#hear(wire, call, id);
    };
    for (; this.#connecting; await sleep(PAUSE_MS)) {
      const wire = await WireClient.register(options, prepare).catch(() => {});
      if (wire === undefined) continue;
      wires.add(wire);
      await (this.#connecting ? wire.closed : wire.close());
      wires.delete(wire);
    }
  }

  async #hear(wire, call, id) {
    const answering = this.history.heard(call);
    if (this.random.chance(0.1)) await sleep(this.random.below(40));
    const status = call.branchType === BranchType.SAGA ? await this.sagas.answer(call) : this.#answerTo(call);
    answering(status);
    wire.answer(call, id, status);
  }

  #answerTo(call) {
    const isCommit = call.type === MessageType.BranchCommitRequest;
    const later = BranchStatus[`PhaseTwo_${isCommit ? 'Commit' : 'Rollback'}Failed_Retryable`];
    return this.random.chance(0.02) ? later : doneStatusOf(call);
  }

  /** One try, at any node. A reply that comes too late for the caller is still recorded. */
  #ask(wires, request) {
    const wire = this.random.pick([...wires]);
    if (wire === undefined) return sleep(PAUSE_MS);
    const replied = this.history.request(request);
    return new Promise((resolve) => {
      const giveUp = setTimeout(() => settle(), REPLY_MS_MAX);
      const onClose = () => settle();
      const settle = (response) => {
        clearTimeout(giveUp);
        wire.socket.off('close', onClose);
        resolve(response);
      };
      wire.socket.setMaxListeners(0).once('close', onClose);
      wire.send(request, (response) => {
        replied(response);
        if (response.type === MessageType.GlobalCommitResponse && response.globalStatus === GlobalStatus.Committed) {
          this.lastCommitMs.set(wire.socket.remotePort, performance.now());
        }
        settle(response);
      });
    });
  }

  async #insist(type, xid, fields) {
    for (let tries = 0; tries < END_TRIES; tries++) {
      const response = await this.#ask(this.#tms, { type, xid, extraData: '', ...fields });
      if (response?.globalStatus !== undefined) return response;
    }
    return undefined;
  }

  #branchOf(xid) {
    const { random } = this;
    const resourceId = random.pick(RESOURCES);
    if (random.chance(0.3)) return registerRequest(xid, { type: random.pick(['TCC', 'XA']), resourceId });
    const row = () => (random.chance(0.3) ? random.below(SHARED_ROWS) : `fresh-${this.#freshRows++}`);
    return registerRequest(xid, { resourceId, lockKey: `t:${row()},${row()}` });
  }

  async #work() {
    while (this.#working) await this.#transact();
  }

  async #transact() {
    const { random } = this;
    const timeout = random.chance(0.03) ? 1 + random.below(50) : TIMEOUT_MS;
    const isSaga = random.chance(this.sagaShare);
    const begun = await this.#ask(this.#tms, {
      type: MessageType.GlobalBeginRequest,
      timeout,
      transactionName: isSaga ? SAGA_NAME : 'fault',
    });
    if (!succeeded(begun)) return sleep(PAUSE_MS);
    const { xid } = begun;
    if (isSaga) return this.sagas.run(xid, () => this.#runBranches(xid, random.below(3)));
    const commits = await this.#runBranches(xid, 1 + random.below(3));
    if (random.chance(0.005)) return;
    const type = commits ? MessageType.GlobalCommitRequest : MessageType.GlobalRollbackRequest;
    if ((await this.#insist(type, xid))?.globalStatus === GlobalStatus.Committed) this.commits++;
  }

  /** Resolves with whether the business wants to commit. */
  async #runBranches(xid, count) {
    const { random } = this;
    const commits = random.chance(0.75);
    let request;
    for (let left = count; left > 0; left--) {
      // Now and then the same rows again, which must stay with the first branch.
      request = request && random.chance(0.2) ? request : this.#branchOf(xid);
      if (random.chance(0.1)) await this.#ask(this.#rms, { ...request, type: MessageType.GlobalLockQueryRequest });
      const registered = this.#ask(this.#rms, request);
      // A TM that gives up on a slow service rolls back while that one is still registering.
      if ((!commits && random.chance(0.3)) || !succeeded(await registered)) return false;
    }
    return commits;
  }
}
