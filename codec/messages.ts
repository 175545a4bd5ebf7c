// The one description of Seata's messages. Field names are Java's; field order is the `seata` serializer's.

import type { BranchStatus, BranchType, ExceptionCode, GlobalStatus, ResultCode } from './enums.js';
import { WireError } from './wire-error.js';

/** Type codes, under the simple names of Seata's Java classes. */
export const MessageType = {
  GlobalBeginRequest: 1,
  GlobalBeginResponse: 2,
  BranchCommitRequest: 3,
  BranchCommitResponse: 4,
  BranchRollbackRequest: 5,
  BranchRollbackResponse: 6,
  GlobalCommitRequest: 7,
  GlobalCommitResponse: 8,
  GlobalRollbackRequest: 9,
  GlobalRollbackResponse: 10,
  BranchRegisterRequest: 11,
  BranchRegisterResponse: 12,
  BranchReportRequest: 13,
  BranchReportResponse: 14,
  GlobalStatusRequest: 15,
  GlobalStatusResponse: 16,
  GlobalReportRequest: 17,
  GlobalReportResponse: 18,
  GlobalLockQueryRequest: 21,
  GlobalLockQueryResponse: 22,
  MergedWarpMessage: 59,
  MergeResultMessage: 60,
  RegisterTMRequest: 101,
  RegisterTMResponse: 102,
  RegisterRMRequest: 103,
  RegisterRMResponse: 104,
  UnregisterRMRequest: 105,
  UnregisterRMResponse: 106,
  UndoLogDeleteRequest: 111,
  BatchResultMessage: 121,
} as const;
export type MessageType = (typeof MessageType)[keyof typeof MessageType];

/** What each kind of field holds. Java's null and empty strings are both the empty string here. */
interface FieldValues {
  i16: number;
  i32: number;
  i64: bigint;
  s16: string;
  s32: string;
  bool8: boolean;
  bool16: boolean;
  resultCode: ResultCode;
  /** Carried only when `resultCode` is Failed. */
  failureText: string;
  exceptionCode: ExceptionCode;
  globalStatus: GlobalStatus;
  branchStatus: BranchStatus;
  branchType: BranchType;
  messages: readonly { readonly type: MessageType }[];
  /** One id per entry of `messages`, or none from clients before 1.5.0. */
  messageIds: readonly number[];
}
export type FieldKind = keyof FieldValues;

export const FAILURE_TEXT_BYTES_MAX = 1024;

const outcome = { resultCode: 'resultCode', msg: 'failureText' } as const;
const result = { ...outcome, transactionExceptionCode: 'exceptionCode' } as const;
const identity = { version: 's16', applicationId: 's16', transactionServiceGroup: 's16', extraData: 's16' } as const;
const rmIdentity = { ...identity, resourceIds: 's32' } as const;
const identified = { ...outcome, identified: 'bool8', version: 's16' } as const;
const globalEnd = { xid: 's16', extraData: 's16' } as const;
const globalEnded = { ...result, globalStatus: 'globalStatus' } as const;
const branch = { xid: 's16', branchId: 'i64' } as const;
const branchEnd = { ...branch, branchType: 'branchType', resourceId: 's16', applicationData: 's32' } as const;
const branchEnded = { ...result, ...branch, branchStatus: 'branchStatus' } as const;
const branchLocks = {
  xid: 's16',
  branchType: 'branchType',
  resourceId: 's16',
  lockKey: 's32',
  applicationData: 's32',
} as const;

const fieldsByType = {
  [MessageType.GlobalBeginRequest]: { timeout: 'i32', transactionName: 's16' },
  [MessageType.GlobalBeginResponse]: { ...result, xid: 's16', extraData: 's16' },
  [MessageType.BranchCommitRequest]: branchEnd,
  [MessageType.BranchCommitResponse]: branchEnded,
  [MessageType.BranchRollbackRequest]: branchEnd,
  [MessageType.BranchRollbackResponse]: branchEnded,
  [MessageType.GlobalCommitRequest]: globalEnd,
  [MessageType.GlobalCommitResponse]: globalEnded,
  [MessageType.GlobalRollbackRequest]: globalEnd,
  [MessageType.GlobalRollbackResponse]: globalEnded,
  [MessageType.BranchRegisterRequest]: branchLocks,
  [MessageType.BranchRegisterResponse]: { ...result, branchId: 'i64' },
  [MessageType.BranchReportRequest]: {
    ...branch,
    status: 'branchStatus',
    resourceId: 's16',
    applicationData: 's32',
    branchType: 'branchType',
  },
  [MessageType.BranchReportResponse]: result,
  [MessageType.GlobalStatusRequest]: globalEnd,
  [MessageType.GlobalStatusResponse]: globalEnded,
  [MessageType.GlobalReportRequest]: { ...globalEnd, globalStatus: 'globalStatus' },
  [MessageType.GlobalReportResponse]: globalEnded,
  [MessageType.GlobalLockQueryRequest]: branchLocks,
  [MessageType.GlobalLockQueryResponse]: { ...result, lockable: 'bool16' },
  [MessageType.MergedWarpMessage]: { msgs: 'messages', msgIds: 'messageIds' },
  [MessageType.MergeResultMessage]: { msgs: 'messages' },
  [MessageType.RegisterTMRequest]: identity,
  [MessageType.RegisterTMResponse]: identified,
  [MessageType.RegisterRMRequest]: rmIdentity,
  [MessageType.RegisterRMResponse]: identified,
  [MessageType.UnregisterRMRequest]: rmIdentity,
  [MessageType.UnregisterRMResponse]: identified,
  [MessageType.UndoLogDeleteRequest]: { branchType: 'branchType', resourceId: 's16', saveDays: 'i16' },
  [MessageType.BatchResultMessage]: { resultMessages: 'messages', msgIds: 'messageIds' },
} as const satisfies Record<MessageType, Record<string, FieldKind>>;

type Fields = typeof fieldsByType;
type ValueOfKind<Kind> = Kind extends 'messages' ? readonly Message[] : FieldValues[Kind & FieldKind];
type Messages = {
  [Type in MessageType]: { readonly type: Type } & {
    readonly [Name in keyof Fields[Type]]: ValueOfKind<Fields[Type][Name]>;
  };
};
export type MessageOf<Type extends MessageType> = Messages[Type];
export type Message = Messages[MessageType];

export interface Field {
  readonly name: string;
  readonly kind: FieldKind;
}

export interface MessageDescription {
  readonly type: MessageType;
  readonly name: string;
  readonly fields: readonly Field[];
}

export const MESSAGE_DESCRIPTIONS: readonly MessageDescription[] = Object.entries(MessageType).map(([name, type]) => ({
  type,
  name,
  fields: Object.entries<FieldKind>(fieldsByType[type]).map(([field, kind]) => ({ name: field, kind })),
}));

const descriptionsByType = new Map<number, MessageDescription>(MESSAGE_DESCRIPTIONS.map((one) => [one.type, one]));

export function describe(type: number): MessageDescription {
  const description = descriptionsByType.get(type);
  if (description === undefined) throw new WireError('UNKNOWN_TYPE', `unknown message type code ${type}`);
  return description;
}

/** Whether it holds other messages. */
export const isEnvelope = ({ fields }: MessageDescription): boolean => fields[0]?.kind === 'messages';
