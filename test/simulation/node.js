// One coordinator process: the production core, processors and calls to RMs, between simulated connections and a store.
// The history is recorded here, at the node's edge, where its times are tightest. A reply counts even if it is lost.

import { Dialect } from '#codec/dialect.js';
import { GlobalStatus } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { Coordinator } from '#server/core/coordinator.js';
import { FAILED, TRANSITIONS } from '#server/core/transitions.js';
import { CallWindow } from '#server/rpc/call-window.js';
import { SEATA_GO } from '#server/rpc/client-profile.js';
import { Clients } from '#server/rpc/clients.js';
import { createProcessors, refusalOf } from '#server/rpc/processors.js';
import { RmCalls } from '#server/rpc/rm-calls.js';
import { ownerIdOf } from '#server/rpc/routing.js';
import { describeMessage } from './trace.js';

const DIALECTS = new Map();
const TRANSITION_LIST = Object.entries(TRANSITIONS);
/** These never wait for an RM. */
const QUICK_REQUESTS = [
  MessageType.GlobalBeginRequest,
  MessageType.BranchRegisterRequest,
  MessageType.BranchReportRequest,
  MessageType.GlobalLockQueryRequest,
  MessageType.GlobalStatusRequest,
];
/** A run has too few transactions to fill a window of the real size, and so to make calls queue. */
const NARROW_WINDOW = { sizeMin: 1, sizeAtStart: 2, sizeMax: 4, queueingMs: (timeoutMs) => timeoutMs / 8 };

export class Node {
  isDraining = false;
  isClosed = false;
  #clients;
  #links = new Set();
  #calls;
  #callsSent = 0;

  constructor(world, machine, store) {
    Object.assign(this, { world, machine, store, name: machine.name, clock: machine.clock, startedAt: world.step });
    this.#watchTransitions(store);
    store.census ??= () => world.sharedStore.data.census();
    const { clock } = this;
    this.#clients = new Clients(clock);
    const rms = new RmCalls(this.#clients, { timeoutMs: world.plan.callTimeoutMs, clock, log: machine.log, store });
    this.#calls = rms;
    this.#watchCalls(rms);
    const options = { ...world.plan.core, address: `${machine.name}:8091` };
    this.coordinator = new Coordinator({ store, rms, clock, log: machine.log, options });
    this.processors = createProcessors(this.coordinator, { failOldTms: true });
    world.watch(this);
  }

  accept(link) {
    this.#links.add(link);
    this.clock.defer(() => link.isOpen && this.#register(link));
  }

  #register(link) {
    const { application, host, version } = link.instance;
    if (!DIALECTS.has(version)) DIALECTS.set(version, new Dialect(version));
    const identity = { version, applicationId: application.name, transactionServiceGroup: 'g', extraData: '' };
    const send = (_, id, request) => this.#send(link, id, request);
    const connection = {
      host,
      port: link.port,
      dialect: DIALECTS.get(version),
      canSend: () => true,
      unsentBytes: 0,
      send,
    };
    link.client = this.#clients.register(connection, identity);
    Object.assign(link.client, { tmVersion: version, isRm: true });
    const { hasNarrowWindows, callTimeoutMs } = this.world.plan;
    for (const kind of hasNarrowWindows ? ['awaited', 'background', 'retry', 'unanswered'] : []) {
      link.client.windows[kind] = new CallWindow(link.client, kind, callTimeoutMs, NARROW_WINDOW);
    }
    if (version === '1.1.0') this.#clients.setProfile(link.client, SEATA_GO);
    for (const resourceId of application.resourceIds) this.#clients.addResource(link.client, resourceId);
    for (const resourceId of application.resourceIds) this.coordinator.resourceConnected(resourceId);
  }

  has(link) {
    return !this.isClosed && this.#links.has(link) && link.client !== undefined;
  }

  drop(link) {
    if (!this.#links.delete(link) || link.client === undefined) return;
    this.#clients.remove(link.client);
    this.#calls.onDisconnect(link.client);
  }

  closeConnections() {
    this.isClosed = true;
    for (const link of this.#links) link.close();
  }

  async serve(link, request, isPositional, reply) {
    const { world, clock } = this;
    const { client, instance } = link;
    const processor = this.processors.get(request.type);
    const replied = world.history.request(request, { oldTm: instance.isOld });
    world.trace?.(`${this.name} <- ${instance.name}: ${describeMessage(request)}`);
    const arrivedMs = clock.elapsed();
    let hasWaited = false;
    const respond = (response) => {
      if (response === undefined || !clock.isAlive) return;
      replied(response);
      world.trace?.(`${this.name} -> ${instance.name}: ${describeMessage({ xid: request.xid, ...response })}`);
      link.toInstance(() => reply(response));
    };
    const onWait = (interim) => {
      hasWaited = true;
      // A reply that is shared with other requests may carry this status before phase two is over.
      if (isPositional && interim !== undefined) respond(processor.interim(interim));
    };
    const isRegister = request.type === MessageType.BranchRegisterRequest;
    const clientId = isRegister ? ownerIdOf(this.#clients, client, request) : client.clientId;
    const exchange = { client, clientId, isPositional, mayHold: !isPositional, onWait };
    const response = await processor
      .start(request, exchange)
      .then((result) => processor.respond(result, exchange))
      .catch((error) => {
        this.machine.expectInjected(error);
        world.note('a request fails in the store', request.xid);
        return processor.failed(refusalOf(error), exchange);
      });
    if (QUICK_REQUESTS.includes(request.type)) world.slowestMs = Math.max(world.slowestMs, clock.elapsed() - arrivedMs);
    if (hasWaited && response?.branchId > 0n) world.count('a row is granted after a wait');
    respond(response);
  }

  #watchCalls(rms) {
    const { world, clock } = this;
    const call = rms.call.bind(rms);
    rms.call = (decision, xid, branch, urgency) => {
      if (!clock.isAlive) return new Promise(() => {});
      world.xa.expire(xid, branch, clock.now());
      const client = this.#clients.route(branch);
      if (client === undefined) world.note('no RM is connected', `${xid} on ${this.name}`);
      else if (branch.clientId !== '' && client.clientId !== branch.clientId)
        world.count('another connection is called');
      const sentBefore = this.#callsSent;
      const answer = call(decision, xid, branch, urgency);
      if (client && this.#callsSent === sentBefore) world.note('a call waits its turn', xid);
      return answer;
    };
  }

  #send(link, id, request) {
    const { world } = this;
    if (request.type === MessageType.UndoLogDeleteRequest || !this.clock.isAlive) return;
    this.#callsSent++;
    const { xid, branchId } = request;
    const isCommit = request.type === MessageType.BranchCommitRequest;
    const type = isCommit ? MessageType.BranchCommitResponse : MessageType.BranchRollbackResponse;
    const answering = world.heard(request, this);
    world.trace?.(`${this.name} -> ${link.instance.name}: ${describeMessage(request)}`);
    const arrive = (status) => {
      answering(status);
      world.trace?.(`${this.name} <- ${link.instance.name}: ${describeMessage({ xid, branchId, status })}`);
      this.#calls.onAnswer(link.client, id, { type, xid, branchId, branchStatus: status, msg: '' });
    };
    link.toInstance(() => link.instance.answer(request, (status) => link.toNode(() => arrive(status))));
  }

  /** Adds no step to the store's promises, so that races come out as they do in production. */
  #watchTransitions(store) {
    const { world } = this;
    const { unlockOnRollbackFailure, unlockOnRollbackRetryLimit } = world.plan.core;
    for (const method of ['move', 'finish']) {
      const original = store[method].bind(store);
      store[method] = (xid, transition, ...rest) => {
        const { from, to, rows } = transition;
        const mayUnlock =
          unlockOnRollbackFailure || (unlockOnRollbackRetryLimit && to === GlobalStatus.RollbackRetryTimeout);
        if (mayUnlock && rows === 'release' && FAILED.includes(to)) world.history.unlocking(xid);
        const result = original(xid, transition, ...rest);
        const onResult = (outcome) => {
          if (!(outcome.moved ?? outcome)) return;
          const name = TRANSITION_LIST.find(([, known]) => known.from === from && known.to === to)?.[0];
          if (name) world.count(`transition ${name}`);
          world.trace?.(`${this.name} stored ${describeMessage({ xid, globalStatus: to })} (${name ?? method})`);
        };
        result.then(onResult, () => {});
        return result;
      };
    }
  }
}
