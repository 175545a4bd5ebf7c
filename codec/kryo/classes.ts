// Kryo sends no field names and, for the classes that Seata registers, no class names. Both are known here.

import type { Dialect } from '../dialect.js';
import { describe, type Field, MESSAGE_DESCRIPTIONS, type MessageDescription, MessageType } from '../messages.js';

/** In the order that Seata registers them, which gives them their ids. */
const REGISTERED = [
  'BranchCommitRequest',
  'BranchCommitResponse',
  'BranchRegisterRequest',
  'BranchRegisterResponse',
  'BranchReportRequest',
  'BranchReportResponse',
  'BranchRollbackRequest',
  'BranchRollbackResponse',
  'GlobalBeginRequest',
  'GlobalBeginResponse',
  'GlobalCommitRequest',
  'GlobalCommitResponse',
  'GlobalLockQueryRequest',
  'GlobalLockQueryResponse',
  'GlobalRollbackRequest',
  'GlobalRollbackResponse',
  'GlobalStatusRequest',
  'GlobalStatusResponse',
  'UndoLogDeleteRequest',
  'GlobalReportRequest',
  'GlobalReportResponse',
  'MergedWarpMessage',
  'MergeResultMessage',
  'RegisterRMRequest',
  'RegisterRMResponse',
  'RegisterTMRequest',
  'RegisterTMResponse',
] as const;

/** What the releases that can read one another's Kryo have in common. */
export interface KryoRelease {
  readonly library: 4 | 5;
  /** The id of `java.util.ArrayList`. */
  readonly listId: number;
  readonly messagesById: ReadonlyMap<number, MessageDescription>;
  readonly idsByType: ReadonlyMap<MessageType, number>;
}

function release(library: 4 | 5, listId: number, firstId: number, names: readonly (typeof REGISTERED)[number][]) {
  const ids = names.map((name, at) => [MessageType[name], firstId + at] as const);
  const messagesById = new Map(ids.map(([type, id]) => [id, describe(type)]));
  return { library, listId, messagesById, idsByType: new Map(ids) };
}

const WITHOUT_SAGA = REGISTERED.filter((name) => !name.startsWith('GlobalReport'));

/** Newest first. Each lasts until the one above it. */
const RELEASES: readonly (readonly [since: string, release: KryoRelease | undefined])[] = [
  // Ids now follow the order of a `HashSet` of classes, so even two stock processes disagree on them.
  ['1.7.1', undefined],
  // `GregorianCalendar` is registered later, and `SimpleDateFormat` not at all.
  ['1.7.0', release(5, 18, 38, REGISTERED)],
  // Kryo 5 has no id for `void`.
  ['1.6.0', release(5, 19, 39, REGISTERED)],
  ['0.9.0', release(4, 20, 40, REGISTERED)],
  ['0.8.1', release(4, 20, 40, WITHOUT_SAGA)],
];

/** Looking a version up costs as much as reading a message, so it is done once for each connection. */
const releasesByDialect = new WeakMap<Dialect, KryoRelease>();

export function kryoReleaseOf(dialect: Dialect): KryoRelease | undefined {
  const known = releasesByDialect.get(dialect);
  if (known !== undefined) return known;
  const found = RELEASES.find(([since]) => dialect.isAtLeast(since))?.[1];
  if (found !== undefined) releasesByDialect.set(dialect, found);
  return found;
}

/** A field of the Java class that is no part of the message. Java leaves it null. */
export interface UnusedField {
  readonly name: string;
  readonly kind: 'unused';
}

function layoutOf({ name, fields }: MessageDescription): (Field | UnusedField)[] {
  const unused = ['ctx'];
  if (/^Register..Response$/.test(name)) unused.push('extraData');
  else if (name.endsWith('Request') && !/^(Register|Unregister)/.test(name)) unused.push('handler');
  const all = [...fields, ...unused.map((name) => ({ name, kind: 'unused' as const }))];
  return all.sort((one, other) => (one.name < other.name ? -1 : 1));
}

/** By message type: the fields of its Java class in the order of their names, which is how Kryo writes them. */
export const LAYOUTS: ReadonlyMap<MessageType, readonly (Field | UnusedField)[]> = new Map(
  MESSAGE_DESCRIPTIONS.map((description) => [description.type, layoutOf(description)]),
);

/** The two classes that Seata sends without having registered them. */
export const BATCH_RESULT_CLASS = 'io.seata.core.protocol.BatchResultMessage';
export const RESULT_ARRAY_CLASS = '[Lio.seata.core.protocol.AbstractResultMessage;';

/** A class is written as one of these, or as its id plus `FirstId`. */
export const ClassTag = { Null: 0, Named: 1, FirstId: 2, Integer: 2 } as const;
/** One of these comes before an object, or the number of an earlier object plus `FirstRepeat` stands in for it. */
export const ObjectTag = { Null: 0, New: 1, FirstRepeat: 2 } as const;
