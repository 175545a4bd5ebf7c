// Random scripts. A script is a list of steps; a step is a list of operations, which are all called before any is
// awaited. Each operation names the node that it goes through.

import { inspect } from 'node:util';
import { ENDED, releasingRows, TRANSITIONS } from '#server/core/transitions.js';
import { seededRandom } from '../../support/random.js';
import { apply, emptyState, locksOf } from './reference.js';

const ROWS = ['t:1', 't:2', 't:3', 'u:1', 'u:行'];
const OPERATIONS_PER_SCRIPT = 60;
/** Every order of a race is tried on the reference, so races are short. */
const RACE_OPERATIONS_MAX = 5;

const NAMED = Object.entries(TRANSITIONS).map(([name, transition]) => ({ name, ...transition }));
const isFinishing = ({ name, to }) => ENDED.includes(to) || name.startsWith('discard');
const FINISHES = NAMED.filter(isFinishing);
const MOVES = [
  ...NAMED.filter((transition) => !isFinishing(transition)),
  { ...releasingRows(TRANSITIONS.failRollback), name: 'failRollback, releasing its rows' },
];

/** Picks operations that are likely to do something, by following one possible course of the script. */
class Author {
  state = emptyState();
  #begun = [];
  #adds = [];
  #finishing = new Set();

  constructor(random) {
    this.random = random;
    this.rows = ROWS.slice(0, 2 + random.below(ROWS.length - 1));
  }

  next(isRace) {
    const { random } = this;
    const live = Object.keys(this.state.live);
    if (!isRace && random.chance([1, 0.3, 0.1][live.length] ?? 0.02)) return this.#begin();
    const tx = random.pick(live.length > 0 && random.chance(0.9) ? live : [...this.#begun, 'T0']);
    const isOpen = this.state.live[tx]?.rollingBack === false;
    const names = ['addBranch', 'reportBranch', 'move', 'finishBranch', 'finishBranch', 'unlock', 'read', 'status'];
    if (isOpen) names.push('addBranch', 'addBranch', 'addBranch', 'addBranch');
    if (random.chance(0.5)) names.push('finish');
    // A look at other transactions' rows need not fall in line with what another node is doing to them.
    if (!isRace) names.push('holders');
    const name = random.pick(names);
    return { name, ...(name !== 'holders' && { tx }), ...this[name]?.(tx) };
  }

  #begin() {
    const repeatable = this.#begun.filter((tx) => !this.#finishing.has(tx));
    if (repeatable.length > 0 && this.random.chance(0.15)) return { name: 'begin', tx: this.random.pick(repeatable) };
    this.#begun.push(`T${this.#begun.length + 1}`);
    return { name: 'begin', tx: this.#begun.at(-1) };
  }

  addBranch(tx) {
    const { random } = this;
    if (this.#adds.length > 0 && random.chance(0.15)) return random.pick(this.#adds);
    const type = random.pick(['AT', 'AT', 'AT', 'AT', 'AT', 'TCC', 'SAGA']);
    const rows = Array.from({ length: type === 'AT' ? random.pick([0, 1, 1, 1, 2, 3]) : 0 }, () => this.#row());
    this.#adds.push({ tx, branch: `B${this.#adds.length + 1}`, type, data: this.#text(), rows });
    return this.#adds.at(-1);
  }

  reportBranch(tx) {
    const status = this.random.pick(['PhaseOne_Done', 'PhaseOne_Failed', 'Registered']);
    return { branch: this.#branch(tx), status, data: this.#text() };
  }

  move(tx) {
    return { transition: this.#transition(tx, MOVES), isLate: this.random.chance(0.2), reason: this.#text() };
  }

  finishBranch(tx) {
    return { branch: this.#branch(tx) };
  }

  finish(tx) {
    this.#finishing.add(tx);
    return { transition: this.#transition(tx, FINISHES) };
  }

  holders() {
    return { rows: this.rows.filter(() => this.random.chance(0.7)) };
  }

  unlock(tx) {
    const held = locksOf(this.state).filter((lock) => lock.tx === tx);
    return { rows: [held.length > 0 && this.random.chance(0.4) ? this.random.pick(held).row : this.#row()] };
  }

  #row() {
    return this.random.pick(this.rows);
  }

  #text() {
    return this.random.chance(0.5) ? '' : `${this.random.pick(['a', "'数\\"])}${this.random.below(100)}`;
  }

  #branch(tx) {
    const own = this.state.live[tx]?.branches ?? [];
    return this.random.pick(own.length > 0 && this.random.chance(0.85) ? own : this.#adds)?.branch ?? 'B0';
  }

  #transition(tx, transitions) {
    const { random } = this;
    const applying = transitions.filter(({ from }) => from.includes(this.state.live[tx]?.status));
    const usual = applying.filter(({ name }) => !name.startsWith('saga'));
    const choices = random.pick([usual, usual, usual, applying, transitions]);
    return random.pick(choices.length > 0 ? choices : transitions);
  }
}

/** With `nodes` of 2, most scripts use both: in turns, and in races. */
export function scriptOf(seed, nodes) {
  const random = seededRandom(seed);
  const author = new Author(random);
  const nodesUsed = random.chance(0.7) ? nodes : 1;
  const burstMax = random.pick([1, 4, 4, 12, 30]);
  const steps = [];
  for (let count = 0; count < OPERATIONS_PER_SCRIPT; count += steps.at(-1).length) {
    const node = random.below(nodesUsed);
    if (random.chance(0.02)) steps.push([{ name: 'restart', node }]);
    const isRace = nodesUsed > 1 && random.chance(0.25);
    const step = Array.from({ length: 1 + random.below(isRace ? RACE_OPERATIONS_MAX : burstMax) }, () => {
      const operation = { ...author.next(isRace), node: isRace ? random.below(nodesUsed) : node };
      apply(author.state, operation);
      return operation;
    });
    steps.push(step);
  }
  if (random.chance(0.1)) steps.push([{ name: 'restart', node: 0 }]);
  return steps;
}

/** The questions that follow every script. */
export function closingSteps(steps) {
  const named = new Set(steps.flat().flatMap(({ tx }) => tx ?? []));
  const reads = [...named].map((tx) => ({ name: 'read', tx, node: 0 }));
  return [[{ name: 'holders', rows: ROWS, node: 0 }], [{ name: 'listLocks', node: 0 }], reads];
}

export const show = (value) => inspect(value, { depth: null, breakLength: Number.POSITIVE_INFINITY, compact: true });

export function describeOperation({ name, node, transition, ...fields }) {
  return `node ${node + 1}: ${name} ${transition ? `(${transition.name}) ` : ''}${show(fields)}`;
}
