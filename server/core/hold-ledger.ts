// Learns where holding a branch for a row pays.
//
// A hold that ends in a grant saves the client a sleep. But the waiting client keeps its database's lock on the row,
// so if the holder needs that row again, both stand still until the hold runs out. The coordinator cannot see this
// happen, so it takes every hold that runs out behind one holder for such a loss, and keeps accounts in milliseconds.

import { crc32 } from 'node:zlib';
import type { Row } from '../../store/rows.js';

/** How long Seata's clients sleep after a conflict, by default. */
const GAIN_MS = 10;
/** The share of time that may be lost to finding out whether holding pays again. */
const TRIAL_SHARE = 0.02;
/** In lost holds: the most that an account can save up, and what a row may owe before it is no longer held for. */
const CREDIT_MAX = 8;
const DEBT_MAX = 2.5;
const ACCOUNTS_MAX = 10_000;

class Account {
  lastLossAtMs = Number.NEGATIVE_INFINITY;
  private balanceMs: number;

  /** A balance below `restingMs` slowly rises back to it, so that holding is tried again now and then. */
  constructor(
    private readonly restingMs: number,
    private atMs: number,
  ) {
    this.balanceMs = restingMs;
  }

  balanceAt(nowMs: number): number {
    const recoveredMs = Math.min(this.balanceMs + (nowMs - this.atMs) * TRIAL_SHARE, this.restingMs);
    return Math.max(this.balanceMs, recoveredMs);
  }

  add(amountMs: number, limitMs: number, nowMs: number): void {
    this.balanceMs = Math.max(Math.min(this.balanceAt(nowMs) + amountMs, limitMs), -limitMs);
    this.atMs = nowMs;
  }
}

/** Only a hash of each key is kept, since clients choose them. Keys that collide share an account, which harms no promise. */
class Accounts {
  private readonly byHash = new Map<number, Account>();

  constructor(private readonly restingMs: number) {}

  of(key: string, nowMs: number): Account {
    const hash = crc32(key);
    let account = this.byHash.get(hash);
    if (account === undefined) {
      if (this.byHash.size === ACCOUNTS_MAX) this.byHash.clear(); // Hot rows are learned again within a few holds.
      account = new Account(this.restingMs, nowMs);
      this.byHash.set(hash, account);
    }
    return account;
  }
}

/**
 * A row that can pay for a lost hold, or has run up a debt, is judged by itself. Any other row is judged by its table, which
 * learns from them all: when conflicts are spread over many rows, no single one would learn in time.
 */
export class HoldLedger {
  private readonly rows = new Accounts(0);
  private readonly tables: Accounts;
  private readonly limitMs: number;

  constructor(private readonly waitMs: number) {
    this.limitMs = CREDIT_MAX * Math.max(waitMs, GAIN_MS);
    this.tables = new Accounts(this.limitMs);
  }

  pays(row: Row, nowMs: number): boolean {
    const balanceMs = this.rows.of(row.key, nowMs).balanceAt(nowMs);
    if (balanceMs >= this.waitMs) return true;
    return balanceMs > -DEBT_MAX * this.waitMs && this.tableOf(row, nowMs).balanceAt(nowMs) > 0;
  }

  granted(row: Row, nowMs: number): void {
    this.book(row, GAIN_MS, nowMs);
  }

  /** The row stayed with one holder for a whole hold. Holds that overlap have lost that time only once. */
  ranOut(row: Row, nowMs: number): void {
    const account = this.rows.of(row.key, nowMs);
    const lostMs = Math.min(this.waitMs, nowMs - account.lastLossAtMs);
    account.lastLossAtMs = nowMs;
    this.book(row, -lostMs, nowMs);
  }

  /**
   * Books a gain or loss to the row, and to its table only if the table's account decided the hold. Otherwise one good
   * row's gains would keep holding switched on for the table's bad rows.
   */
  private book(row: Row, amountMs: number, nowMs: number): void {
    const account = this.rows.of(row.key, nowMs);
    if (account.balanceAt(nowMs) < this.waitMs) this.tableOf(row, nowMs).add(amountMs, this.limitMs, nowMs);
    account.add(amountMs, this.limitMs, nowMs);
  }

  private tableOf({ resourceId, table }: Row, nowMs: number): Account {
    return this.tables.of(`${resourceId} ${table}`, nowMs);
  }
}
