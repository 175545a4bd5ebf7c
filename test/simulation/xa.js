// XA branches as their database has them. It answers XAER_NOTA before a branch is prepared, and after it has ended.

import { BranchType } from '#codec/enums.js';

export class XaBranches {
  /** By branch id: 'prepared' or 'gone'. Any other branch may still prepare. */
  #states = new Map();
  /** The xids for which an RM has answered XAER_NOTA. */
  delayed = new Set();

  constructor(world) {
    this.world = world;
  }

  async prepare(xid, branchId) {
    const { random, scheduler } = this.world;
    if (this.world.strikes('a slow XA prepare', xid)) await scheduler.sleep(random.below(6000));
    if (!this.#states.has(branchId)) this.#states.set(branchId, 'prepared');
  }

  /** Commits or rolls back, and tells whether the database knew the branch. */
  finish(xid, branchId) {
    const state = this.#states.get(branchId);
    if (state === 'prepared') {
      this.abandon(xid, branchId);
      return true;
    }
    this.world.note(state === 'gone' ? 'XAER_NOTA after the end' : 'XAER_NOTA before the prepare', xid);
    this.delayed.add(xid);
    return false;
  }

  abandon(xid, branchId) {
    this.#states.set(branchId, 'gone');
    this.world.history.xaGone(xid, branchId);
  }

  /** Seata's rule, restated: an RM's own timeout ends a branch that has not prepared by this deadline. */
  expire(xid, { type, branchId }, nowMs) {
    if (type !== BranchType.XA || this.#states.has(branchId)) return;
    const { beginTimeMs, timeoutMs } = this.world.timings.get(xid);
    const deadlineMs = beginTimeMs + timeoutMs + Math.max(timeoutMs, this.world.plan.core.xaNotFoundRetryMs);
    if (nowMs > deadlineMs) this.abandon(xid, branchId);
  }
}
