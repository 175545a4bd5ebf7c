// A running copy of an application: TM and RM at once, with a connection to each node that it knows.

import { BranchStatus, BranchType } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { Link } from './link.js';

const REQUEST_TIMEOUT_MS = 3000;
const ANSWERS = {
  [MessageType.BranchCommitRequest]: {
    done: BranchStatus.PhaseTwo_Committed,
    retry: BranchStatus.PhaseTwo_CommitFailed_Retryable,
    hopeless: BranchStatus.PhaseTwo_CommitFailed_Unretryable,
    notFound: BranchStatus.PhaseTwo_CommitFailed_XAER_NOTA_Retryable,
    wrong: BranchStatus.PhaseTwo_Rollbacked,
  },
  [MessageType.BranchRollbackRequest]: {
    done: BranchStatus.PhaseTwo_Rollbacked,
    retry: BranchStatus.PhaseTwo_RollbackFailed_Retryable,
    hopeless: BranchStatus.PhaseTwo_RollbackFailed_Unretryable,
    notFound: BranchStatus.PhaseTwo_RollbackFailed_XAER_NOTA_Retryable,
    wrong: BranchStatus.PhaseTwo_Committed,
  },
};

/** Two of them share a database, so that either can undo the other's AT branches. */
export const APPLICATIONS = [
  ['order', 'shop-db'],
  ['stock', 'shop-db'],
  ['pay', 'bank-db'],
].map(([name, database]) => {
  const resources = { AT: database, TCC: `${name}-tcc`, XA: `${name}-xa`, SAGA_ANNOTATION: `${name}-step` };
  return { name, resources, resourceIds: [...Object.values(resources), `${name}#g`] };
});

export class Instance {
  isUp = true;
  /** Whether it fails every call, for good. Another instance of its application is then sound. */
  isSick = false;
  #busyUntilMs = 0;
  /** By machine. */
  links = new Map();

  /** `machines` are those that it connects to. */
  constructor(world, application, machines) {
    Object.assign(this, { world, application, machines });
    this.version = world.random.pick(['2.6.0', '2.6.0', '1.8.0', '1.4.2', '1.1.0']);
    this.isOld = this.version < '1.7.0';
    this.#moveHouse();
    this.#reconnect();
  }

  /** Resolves with the response, or with nothing in place of an exception. */
  request(message) {
    const { world } = this;
    const link = this.#linkFor(message.xid);
    if (link === undefined) return world.scheduler.sleep(100);
    const isPositional = this.version === '1.4.2' && world.random.chance(0.5);
    return new Promise((resolve) => {
      const timer = world.scheduler.after(REQUEST_TIMEOUT_MS, resolve);
      link.toNode(() =>
        link.node.serve(link, message, isPositional, (response) => {
          timer.cancel();
          resolve(response);
        }),
      );
    });
  }

  answer(request, send) {
    const { world } = this;
    const { xid, type, branchId, branchType } = request;
    if (!this.isUp || world.strikes('a silent RM', xid)) return;
    const workMs = world.strikes('a slow RM', xid) ? world.random.below(6000) : world.random.below(world.plan.workMs);
    // It takes calls one at a time, including those that the coordinator has given up on.
    const { nowMs } = world.scheduler;
    this.#busyUntilMs = Math.max(this.#busyUntilMs, nowMs) + world.plan.turnMs;
    world.scheduler.after(this.#busyUntilMs - nowMs + workMs, () => {
      const { done, retry, hopeless, notFound, wrong } = ANSWERS[type];
      // While the instance that ran an XA branch is connected, no other can show that the branch is gone.
      if (this.isSick && !(branchType === BranchType.XA && world.isCalm)) return send(retry);
      if (branchId === -1n) return world.sagas.answer(this, request).then(send);
      if (world.strikes('an RM that fails', xid)) return send(retry);
      if (world.strikes('an RM that fails for good', xid)) return send(hopeless);
      if (world.strikes('an RM that answers the other decision', xid)) return send(wrong);
      return send(branchType === BranchType.XA && !world.xa.finish(xid, branchId) ? notFound : done);
    });
  }

  /** It comes back on another host. */
  restart(downMs, noticeMs) {
    if (!this.isUp) return;
    this.isUp = false;
    for (const link of [...this.links.values()]) link.close(noticeMs);
    this.world.scheduler.after(downMs, () => {
      this.isUp = true;
      this.#moveHouse();
      this.connect();
    });
  }

  connect() {
    if (!this.isUp) return;
    for (const machine of this.machines) {
      const { node } = machine;
      if (node && !node.isClosed && !this.links.has(machine)) this.links.set(machine, new Link(this.world, this, node));
    }
  }

  onClose(link) {
    this.links.delete(link.node.machine);
  }

  #moveHouse() {
    this.host = `10.0.0.${this.world.nextHost++}`;
    this.name = `${this.application.name}@${this.host}`;
  }

  /** As the Java client: on a timer, and whenever it has something to send. */
  #reconnect() {
    this.connect();
    this.world.scheduler.after(this.world.plan.reconnectMs, () => this.#reconnect());
  }

  #linkFor(xid) {
    const { random, plan } = this.world;
    this.connect();
    const links = [...this.links.values()];
    const home = plan.routesByXid ? links.find(({ node }) => xid?.startsWith(node.name)) : undefined;
    return home ?? random.pick(links);
  }
}
