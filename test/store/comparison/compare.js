// Runs scripts on a store, and holds each result against the reference.

import { isDeepStrictEqual } from 'node:util';
import { BranchStatus, BranchType } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { parseRows } from '#store/rows.js';
import { newBranch, newTransaction } from '../../support/stores.js';
import { apply, emptyState } from './reference.js';
import { closingSteps, describeOperation, scriptOf, show } from './script.js';

const TIMEOUT_MS = 3_600_000;
const SHRINK_RUNS_MAX = 400;
let runs = 0;

/** One run of a script. It has ids and a resource of its own, so that runs can follow each other on one store. */
class Run {
  #resourceId = `jdbc:mysql://db/run${++runs}`;
  #beginTimeMs = Date.now();
  #ids = new Map();
  #names = new Map();

  /** `subject` is `{ stores, restart(node) }`. */
  constructor(subject) {
    this.subject = subject;
  }

  /** Calls the store at once, and resolves with its result in the script's names. */
  async call(operation) {
    const store = this.subject.stores[operation.node];
    const { name, tx, branch, rows = [], transition, data } = operation;
    const resourceId = this.#resourceId;
    const xid = tx && this.#idOf(tx, () => newTransaction(store).xid);
    const branchId = branch && this.#idOf(branch, () => store.nextId());
    // Neighbours in one table share a group, as in a client's lock key.
    const lockKey = rows.reduce(
      (key, row, at) => (row[0] === rows[at - 1]?.[0] ? `${key},${row.slice(2)}` : `${key}${at > 0 ? ';' : ''}${row}`),
      '',
    );
    const beginTimeMs = this.#beginTimeMs;
    switch (name) {
      case 'begin':
        return store.begin(newTransaction(store, { xid, beginTimeMs, timeoutMs: TIMEOUT_MS }));
      case 'addBranch': {
        const fields = { branchId, type: BranchType[operation.type], resourceId, applicationData: data };
        const result = await store.addBranch(xid, newBranch(store, fields), lockKey);
        return result.lock ? { ...result, lock: this.#lock(result.lock) } : result;
      }
      case 'reportBranch':
        return store.reportBranch(xid, branchId, BranchStatus[operation.status], data);
      case 'move': {
        const nowMs = beginTimeMs + TIMEOUT_MS + (operation.isLate ? 1 : 0);
        return this.#found(await store.move(xid, transition, nowMs, operation.reason));
      }
      case 'finishBranch':
        return store.finishBranch(xid, branchId);
      case 'finish':
        return store.finish(xid, transition);
      case 'read':
        return this.#found(await store.read(xid));
      case 'status':
        return store.status(xid);
      case 'holders':
        return this.#locks(await store.holders(parseRows(resourceId, lockKey)));
      case 'unlock':
        return store.unlock(xid, parseRows(resourceId, lockKey)[0]);
      case 'listLocks':
        return this.#locks((await store.listLocks({ resourceId }, { offset: 0, limit: 100 })).items);
      case 'restart':
        return void (await this.subject.restart(operation.node));
      default:
        throw new Error(`unknown operation ${name}`);
    }
  }

  async cleanUp() {
    const xids = [...this.#ids.values()].filter((id) => typeof id === 'string');
    await Promise.allSettled(xids.map((xid) => this.subject.stores[0].finish(xid, TRANSITIONS.sagaVanished)));
  }

  #idOf(name, create) {
    if (!this.#ids.has(name)) this.#names.set(this.#ids.set(name, create()).get(name), name);
    return this.#ids.get(name);
  }

  #lock({ row, xid, branchId, rollingBack }) {
    return { row: `${row.table}:${row.pk}`, tx: this.#names.get(xid), branch: this.#names.get(branchId), rollingBack };
  }

  #locks(locks) {
    return locks.map((lock) => this.#lock(lock)).sort((a, b) => a.row.localeCompare(b.row));
  }

  #found({ transaction, ...rest }) {
    const branches = transaction?.branches.map(({ branchId, type, status, applicationData: data }) => {
      return { branch: this.#names.get(branchId), type, status, data };
    });
    return { ...rest, transaction: transaction && { reason: transaction.reason, branches } };
  }
}

/** One node keeps the order of its calls. While another node races it, only that within each transaction shows. */
const mustPrecede = (earlier, later, isRace) => !isRace || (earlier.node === later.node && earlier.tx === later.tx);

/** The states that `calls` lead to, in each allowed order in which the reference gives the same results. */
function* statesAfter(state, calls, isRace) {
  if (calls.length === 0) yield state;
  for (const [index, { operation, result }] of calls.entries()) {
    if (calls.slice(0, index).some((earlier) => mustPrecede(earlier.operation, operation, isRace))) continue;
    const next = structuredClone(state);
    if (!apply(next, operation).some((allowed) => isDeepStrictEqual(allowed, result))) continue;
    yield* statesAfter(next, calls.toSpliced(index, 1), isRace);
  }
}

function describeMismatch(state, calls) {
  return calls.flatMap(({ operation, result }) => {
    const allowed = apply(state, operation);
    if (allowed.some((one) => isDeepStrictEqual(one, result))) return [];
    return `${describeOperation(operation)}\n  gave     ${show(result)}\n  expected ${allowed.map(show).join(' or ')}`;
  })[0];
}

/** Resolves with the steps up to the first wrong result and what was wrong, or with nothing. */
async function findMismatch(subject, script) {
  const run = new Run(subject);
  const steps = [...script, ...closingSteps(script)];
  let states = [emptyState()];
  try {
    for (const [index, step] of steps.entries()) {
      const results = await Promise.all(step.map((operation) => run.call(operation).catch(String)));
      const calls = step.map((operation, at) => ({ operation, result: results[at] }));
      const isRace = step.some(({ node }) => node !== step[0].node);
      const next = states.flatMap((state) => [...statesAfter(state, calls, isRace)]);
      if (next.length === 0) {
        const race = isRace ? `No order of the last step explains its results, ${show(results)}. In this order:\n` : '';
        return { steps: steps.slice(0, index + 1), problem: race + describeMismatch(states[0], calls) };
      }
      states = [...new Map(next.map((state) => [JSON.stringify(state), state])).values()];
    }
    return undefined;
  } finally {
    await run.cleanUp();
  }
}

/** Leaves out runs of operations, long ones first, for as long as the script still fails. */
async function shrink(subject, mismatch) {
  let shortest = mismatch;
  let runsLeft = SHRINK_RUNS_MAX;
  for (const length of [16, 8, 4, 2, 1, 1]) {
    for (let end = shortest.steps.flat().length - 1; end >= length && runsLeft-- > 0; end -= length) {
      const left = new Set(shortest.steps.flat().toSpliced(end - length, length));
      const steps = shortest.steps.map((step) => step.filter((one) => left.has(one))).filter((step) => step.length > 0);
      const found = await findMismatch(subject, steps);
      if (found?.steps.flat().length < shortest.steps.flat().length) shortest = found;
    }
  }
  return shortest;
}

/** Throws, with a short script, unless the store does what the reference does for each of `seeds`. */
export async function compare(subject, seeds) {
  for (const seed of seeds) {
    const mismatch = await findMismatch(subject, scriptOf(seed, subject.stores.length));
    if (mismatch === undefined) continue;
    const { steps, problem } = await shrink(subject, mismatch);
    const lines = steps.map((step) => step.map(describeOperation).join('\n  & '));
    throw new Error(
      `SEED=${seed} comes down to this ("&": not awaited in between):\n${lines.join('\n')}\n\n${problem}`,
    );
  }
}
