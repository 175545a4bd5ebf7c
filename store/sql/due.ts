// Finds the transactions that no node attends to. Seata's table has no index on the deadline, so finding those that are
// overdue means reading every open one. With many open, that is done seldom and notes which will be overdue soon.

import { GlobalStatus } from '../../codec/enums.js';
import { type DuePage, UNATTENDED_MS } from '../contract.js';
import type { Schema } from './schema/schema.js';
import { type Ask, inParts, textOf } from './statements.js';

const DUE_PER_PAGE = 2000;
/** Up to this many open transactions, every sweep reads them all. */
const FEW_OPEN = 5000;
const OUTLOOK_MS = 30_000;
const OUTLOOK_XIDS_MAX = 5000;
/** `gmt_modified` is in whole seconds. */
const MARGIN_SECONDS = UNATTENDED_MS / 1000 + 1;

/** The open transactions whose deadlines come before `untilMs`, as of `sinceMs`. */
interface Outlook {
  readonly sinceMs: number;
  readonly untilMs: number;
  readonly soon: readonly { readonly xid: string; readonly deadlineMs: number }[];
}

const IS_OPEN = `status = ${GlobalStatus.Begin}`;

export class DueFinder {
  private outlook: Outlook | undefined;

  constructor(private readonly ask: Ask) {}

  async page(schema: Schema, statuses: readonly GlobalStatus[], nowMs: number, cursor?: string): Promise<DuePage> {
    const { global, lease, flavour } = schema;
    const margin = `INTERVAL '${MARGIN_SECONDS}' SECOND`;
    // A time that lies ahead was written in another time zone, and says nothing.
    const isAttended = `gmt_modified BETWEEN ${flavour.now} - ${margin} AND ${flavour.now} + ${margin}`;
    const others = statuses.filter((status) => status !== GlobalStatus.Begin);
    const overdue = statuses.includes(GlobalStatus.Begin) ? await this.whereOverdue(schema, nowMs, cursor) : [];
    const holder = flavour.comparable('g.xid', lease.column('xid'));
    const selects = [`status IN (${[-1, ...others]}) AND (${isAttended}) IS NOT TRUE`, ...overdue].map(
      (condition) => `(SELECT xid, status, begin_time, timeout FROM ${global.name} g WHERE ${condition}
        ${cursor === undefined ? '' : `AND xid > ${flavour.quote(cursor)}`}
        AND NOT EXISTS (SELECT 1 FROM ${lease.name} l WHERE l.xid = ${holder} AND expires_ms > ${flavour.epochMs}))`,
    );
    const rows = await this.ask(
      `SELECT ${global.outputs('xid,status,begin_time,timeout')} FROM (${selects.join(' UNION ')}) due ORDER BY due.xid LIMIT ${DUE_PER_PAGE}`,
    );
    const due = rows.map(([xid, status, beginTimeMs, timeoutMs]) => ({
      xid: textOf(xid),
      status: Number(status) as GlobalStatus,
      beginTimeMs: Number(beginTimeMs),
      timeoutMs: Number(timeoutMs),
    }));
    return { due, cursor: due.length === DUE_PER_PAGE ? due.at(-1)?.xid : undefined };
  }

  /** Conditions that together match the open transactions which are past their deadlines. */
  private async whereOverdue(schema: Schema, nowMs: number, cursor: string | undefined): Promise<string[]> {
    const { flavour } = schema;
    const isOverdue = `${IS_OPEN} AND begin_time + timeout < ${Math.floor(nowMs)}`;
    const isCurrent = (outlook: Outlook | undefined): outlook is Outlook =>
      outlook !== undefined && nowMs >= outlook.sinceMs && nowMs < outlook.untilMs;
    if (cursor === undefined && !isCurrent(this.outlook)) this.outlook = await this.lookAhead(schema, nowMs);
    const { outlook } = this;
    if (!isCurrent(outlook)) return [isOverdue];
    const passed = outlook.soon.flatMap(({ xid, deadlineMs }) => (deadlineMs < nowMs ? flavour.quote(xid) : []));
    const seconds = Math.ceil((nowMs - outlook.sinceMs) / 1000) + MARGIN_SECONDS;
    return [
      `${isOverdue} AND gmt_modified >= ${flavour.now} - INTERVAL '${seconds}' SECOND`,
      ...inParts(passed).map(
        (xids) =>
          `xid IN (${xids.join()}) AND status + 0 = ${GlobalStatus.Begin} AND begin_time + timeout < ${Math.floor(nowMs)}`,
      ),
    ];
  }

  private async lookAhead({ global }: Schema, nowMs: number): Promise<Outlook | undefined> {
    const isMany = await this.ask(`SELECT 1 FROM ${global.name} WHERE ${IS_OPEN} LIMIT 1 OFFSET ${FEW_OPEN}`);
    if (isMany.length === 0) return undefined;
    const horizonMs = Math.floor(nowMs) + OUTLOOK_MS;
    const rows = await this.ask(
      `SELECT ${global.outputs('xid')}, begin_time + timeout FROM ${global.name}
       WHERE ${IS_OPEN} AND begin_time + timeout < ${horizonMs} ORDER BY 2 LIMIT ${OUTLOOK_XIDS_MAX}`,
    );
    const soon = rows.map(([xid, deadlineMs]) => ({ xid: textOf(xid), deadlineMs: Number(deadlineMs) }));
    return { sinceMs: nowMs, untilMs: soon[OUTLOOK_XIDS_MAX - 1]?.deadlineMs ?? horizonMs, soon };
  }
}
