// The real routing, windows, core and file store on a manual clock, with RMs that have no sockets.
import { Dialect } from '#codec/dialect.js';
import { BranchStatus, BranchType, GlobalStatus, nameOf } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { transactions } from '#server/config/settings/transactions.js';
import { Coordinator } from '#server/core/coordinator.js';
import { Clients } from '#server/rpc/clients.js';
import { RmCalls } from '#server/rpc/rm-calls.js';
import { ownerIdOf } from '#server/rpc/routing.js';
import { ManualClock } from '../../support/manual-clock.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { openOnDisk, recordingLog } from '../../support/stores.js';
import { identity } from './raw-peer.js';

const DEFAULTS = Object.fromEntries(Object.entries(transactions).map(([name, setting]) => [name, setting.default]));
/** RMs look at their work this often, so that thousands of calls need few timers. */
const STEP_MS = 25;

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** As the Java RM: `threads` take calls in order of arrival, and spend `workMs` on each. */
class FakeRm {
  calls = [];
  #waiting = [];
  #running = [];
  #timer;

  /** `answer(call)` gives a BranchStatus name, 'silent', or nothing for done. */
  constructor(node, { threads = Number.POSITIVE_INFINITY, workMs = 0, answer = () => {} }) {
    Object.assign(this, { node, threads, workMs, answer });
  }

  receive(call) {
    this.calls.push(call);
    this.#waiting.push(call);
    this.#startWaiting();
  }

  leave() {
    this.#timer?.cancel();
    this.node.clients.remove(this.client);
    this.node.calls.onDisconnect(this.client);
  }

  reply(call, status) {
    const isCommit = call.type === MessageType.BranchCommitRequest;
    const type = isCommit ? MessageType.BranchCommitResponse : MessageType.BranchRollbackResponse;
    const branchStatus = BranchStatus[status ?? (isCommit ? 'PhaseTwo_Committed' : 'PhaseTwo_Rollbacked')];
    this.node.calls.onAnswer(this.client, call.id, {
      type,
      xid: call.xid,
      branchId: call.branchId,
      branchStatus,
      msg: '',
    });
  }

  #startWaiting() {
    const { clock } = this.node;
    while (this.#waiting.length > 0 && this.#running.length < this.threads) {
      this.#running.push({ call: this.#waiting.shift(), endMs: clock.elapsed() + this.workMs });
    }
    if (this.#running.length > 0) this.#timer ??= clock.after(STEP_MS, () => this.#step());
  }

  #step() {
    const nowMs = this.node.clock.elapsed();
    const ended = this.#running.filter(({ endMs }) => endMs <= nowMs);
    this.#running = this.#running.filter(({ endMs }) => endMs > nowMs);
    this.#timer = undefined;
    this.#startWaiting();
    for (const { call } of ended) {
      const status = this.answer(call);
      if (status !== 'silent') this.reply(call, status);
    }
  }
}

let lastPort = 40_000;

/** A node on the store of `peer`, if one is given. Stop the peer to make that a restart. */
export async function startNode({ peer, shared = false, timeoutMs = 15_000 } = {}) {
  const [clock, log] = [peer?.clock ?? new ManualClock(), recordingLog()];
  const store = peer?.store ?? Object.assign(await openOnDisk(new MemoryDisk(), { clock }), { shared });
  const clients = new Clients(clock);
  const calls = new RmCalls(clients, { timeoutMs, clock, log, store });
  const coordinator = new Coordinator({ store, rms: calls, clock, log, options: { ...DEFAULTS, address: 'tc:1' } });
  await coordinator.start();
  const named = (status) => nameOf(GlobalStatus, status);
  const node = {
    ...{ clock, log, store, clients, calls, coordinator },
    rm({ app = 'app', host = '10.0.0.1', version = '2.0.0', resources = 'db', profile, ...behaviour } = {}) {
      const rm = new FakeRm(node, behaviour);
      const send = (_, id, message) => rm.receive({ id, ...message });
      const connection = { host, port: ++lastPort, dialect: new Dialect(version), unsentBytes: 0, send };
      rm.client = clients.register(connection, identity(version, app));
      if (profile) clients.setProfile(rm.client, profile);
      rm.add = (list) => clients.addResources(rm.client, list).map((id) => coordinator.resourceConnected(id));
      rm.add(resources);
      return rm;
    },
    /** Begins a transaction with one branch, and resolves with its xid. */
    async open(rm, type = 'TCC', resourceId = 'db') {
      const xid = await coordinator.begin({ applicationId: 'app', group: 'g', name: 'test', timeoutMs: 3_600_000 });
      const request = { xid, branchType: BranchType[type], resourceId, lockKey: '', applicationData: '' };
      const clientId = ownerIdOf(clients, rm.client, request);
      await coordinator.branches.register(request, { clientId, mayHold: true, onWait() {} });
      return xid;
    },
    commit: (xid) => coordinator.commit(xid).then(named),
    rollback: (xid) => coordinator.rollback(xid).then(named),
    status: (xid) => coordinator.status(xid).then(named),
    /** What the promise has resolved with after `ms`, or 'pending'. */
    async within(ms, promise) {
      await clock.advance(ms);
      return Promise.race([promise, 'pending']);
    },
    async restart() {
      coordinator.stop();
      calls.stop();
      return startNode({ peer: node });
    },
  };
  return node;
}
