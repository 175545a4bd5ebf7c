// How finished transactions ended. Ids are consecutive, so the xids of one flush that differ only in their last
// digits share a row: remembering costs a few inserts per flush, and forgetting as few deletes.

import type { GlobalStatus } from '../../codec/enums.js';
import type { IdSource } from '../ids.js';
import { canSpell, jsonFor } from './schema/fitting.js';
import type { Schema } from './schema/schema.js';
import { listed, type Send, textOf } from './statements.js';

const SLOT_CHARS = 3;

function pageOf({ outcome }: Schema, xid: string): string {
  const column = outcome.column('page');
  const page = xid.slice(0, -SLOT_CHARS).slice(0, column.width);
  return canSpell(column, page) ? page : '';
}

export function insertOutcomes(
  schema: Schema,
  outcomes: ReadonlyMap<{ readonly xid: string }, GlobalStatus>,
  retentionMs: number,
  ids: IdSource,
): string[] {
  const { outcome, flavour } = schema;
  const pages = new Map<string, (string | number)[]>();
  for (const [{ xid }, status] of outcomes) {
    const page = pageOf(schema, xid);
    const pairs = pages.get(page) ?? [];
    pairs.push(xid.slice(page.length), status);
    pages.set(page, pairs);
  }
  const values = [...pages].map(([page, pairs]) => {
    const body = flavour.quote(jsonFor(outcome.column('body'), pairs));
    return `(${flavour.quote(page)},${ids.nextId()},${flavour.epochMs}+${retentionMs},${body})`;
  });
  return listed(outcome.insert('page,id,expires_ms,body'), values);
}

export async function recallOutcomes(
  schema: Schema,
  send: Send,
  xids: readonly string[],
): Promise<Map<string, GlobalStatus>> {
  const outcomes = new Map<string, GlobalStatus>();
  if (xids.length === 0) return outcomes;
  const wanted = new Set(xids);
  const pages = [...new Set(xids.map((xid) => pageOf(schema, xid)))].map(schema.flavour.quote);
  const results = await send(listed(schema.outcome.select('page,body,expires_ms', 'page'), pages, ')'));
  for (const [page, body] of results.flat().sort((a, b) => Number(a[2]) - Number(b[2]))) {
    const pairs = JSON.parse(textOf(body));
    for (let at = 0; at < pairs.length; at += 2) {
      if (wanted.has(textOf(page) + pairs[at])) outcomes.set(textOf(page) + pairs[at], pairs[at + 1]);
    }
  }
  return outcomes;
}
