// How much of the heap live transactions take, and how much they may. The estimates err on the high side;
// test/store/file/memory.test.js holds them against the real heap.

import { getHeapStatistics } from 'node:v8';
import type { Transaction } from '../contract.js';
import { measureRows } from '../rows.js';
import type { StoredBranch } from './state.js';

const MiB = 1024 * 1024;
/** With what the coordinator keeps for it, such as its deadline. */
const TRANSACTION_BYTES = 650;
const BRANCH_BYTES = 300;
const HOLDING_BYTES = 300;
const ROW_BYTES = 140;
/** Each group of a lock key, `table:pk,pk`, has texts of its own. */
const GROUP_BYTES = 40;
const SHORT_TEXT_MAX = 64;
const BEYOND_LATIN_1 = /[\u0100-\uffff]/;

/** One character beyond Latin-1 makes V8 keep the whole text at two bytes a character. Short texts are not worth a look. */
const widthOf = (text: string): number => (text.length <= SHORT_TEXT_MAX || BEYOND_LATIN_1.test(text) ? 2 : 1);

export const bytesOfText = (text: string): number => text.length * widthOf(text);

export const bytesOfTransaction = ({ applicationId, group, name, reason }: Omit<Transaction, 'branches'>): number =>
  TRANSACTION_BYTES + bytesOfText(applicationId) + bytesOfText(group) + bytesOfText(name) + bytesOfText(reason);

export function bytesOfBranch({ resourceId, clientId, applicationData, lockKey }: StoredBranch): number {
  const bytes = BRANCH_BYTES + bytesOfText(resourceId) + bytesOfText(clientId) + bytesOfText(applicationData);
  if (lockKey === '') return bytes;
  const { rows, groups } = measureRows(resourceId, lockKey);
  // The key, and the tables and primary keys that are cut from it.
  return bytes + HOLDING_BYTES + rows * ROW_BYTES + groups * GROUP_BYTES + 2 * bytesOfText(lockKey);
}

export interface MemoryLimits {
  /** The part of the heap that long-lived objects can fill. */
  readonly heapBytes: number;
  readonly containerBytes: number;
}

export function memoryLimits(): MemoryLimits {
  // V8 reports its limit with the space for new objects, which is 48 MiB in Node 20 and more in later releases.
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const flagMiB = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  const reported = getHeapStatistics().heap_size_limit;
  return {
    heapBytes: flagMiB * MiB || reported - Math.min(48 * MiB, reported / 8),
    containerBytes: process.constrainedMemory() || Number.POSITIVE_INFINITY,
  };
}

/** The most that live transactions can hold, leaving room for the program, its requests and garbage. */
export const liveBytesPossible = ({ heapBytes, containerBytes }: MemoryLimits): number =>
  Math.floor(Math.max(Math.min(((heapBytes - 16 * MiB) * 2) / 3, (containerBytes - 96 * MiB) / 2), 8 * MiB));
