// Where the fields of `messages.ts` lie in Seata's protobuf messages. Those model inheritance by nesting: field 1
// holds the parent, down to an `AbstractMessage` whose field 1 is the type code.

import { describe, type Field, type MessageDescription, MessageType } from '../messages.js';

/** The names of the fields numbered 2 and up, at each level from the outermost to the parent of `AbstractMessage`. */
type Levels = readonly (readonly string[])[];

const request: Levels = [[]];
const result: Levels = [['resultCode', 'msg']];
const response: Levels = [['transactionExceptionCode'], ...result];
const identity: Levels = [['version', 'applicationId', 'transactionServiceGroup', 'extraData']];
const rmIdentity: Levels = [['resourceIds'], ...identity];
const identified: Levels = [[], ['version', 'extraData', 'identified'], ...result];
const globalEnd: Levels = [['xid', 'extraData'], ...request];
const globalEnded: Levels = [[], ['globalStatus'], ...response];
const branchEnd: Levels = [[], ['xid', 'branchId', 'branchType', 'resourceId', 'applicationData'], ...request];
const branchEnded: Levels = [[], ['xid', 'branchId', 'branchStatus'], ...response];
const branchLocks: Levels = [['xid', 'branchType', 'resourceId', 'lockKey', 'applicationData'], ...request];

const LEVELS: Record<keyof typeof MessageType, Levels> = {
  GlobalBeginRequest: [['timeout', 'transactionName'], ...request],
  GlobalBeginResponse: [['xid', 'extraData'], ...response],
  BranchCommitRequest: branchEnd,
  BranchCommitResponse: branchEnded,
  BranchRollbackRequest: branchEnd,
  BranchRollbackResponse: branchEnded,
  GlobalCommitRequest: [[], ...globalEnd],
  GlobalCommitResponse: globalEnded,
  GlobalRollbackRequest: [[], ...globalEnd],
  GlobalRollbackResponse: globalEnded,
  BranchRegisterRequest: branchLocks,
  BranchRegisterResponse: [['branchId'], ...response],
  BranchReportRequest: [['xid', 'branchId', 'resourceId', 'status', 'applicationData', 'branchType'], ...request],
  BranchReportResponse: [[], ...response],
  GlobalStatusRequest: [[], ...globalEnd],
  GlobalStatusResponse: globalEnded,
  GlobalReportRequest: [['globalStatus'], ...globalEnd],
  GlobalReportResponse: globalEnded,
  GlobalLockQueryRequest: [[], ...branchLocks],
  GlobalLockQueryResponse: [['lockable'], ...response],
  MergedWarpMessage: [['msgs', 'msgIds']],
  MergeResultMessage: [['msgs']],
  RegisterTMRequest: [[], ...identity],
  RegisterTMResponse: identified,
  RegisterRMRequest: rmIdentity,
  RegisterRMResponse: identified,
  UnregisterRMRequest: rmIdentity,
  UnregisterRMResponse: identified,
  UndoLogDeleteRequest: [['resourceId', 'saveDays', 'branchType'], ...request],
  BatchResultMessage: [['resultMessages', 'msgIds']],
};

export const FIRST_OWN_FIELD = 2;

export interface Layout {
  readonly description: MessageDescription;
  /** Without the package. */
  readonly name: string;
  /** A gap is a field that we have no use for. */
  readonly levels: readonly (readonly (Field | undefined)[])[];
}

export const LAYOUTS: readonly Layout[] = Object.entries(LEVELS).map(([name, levels]) => {
  const description = describe(MessageType[name as keyof typeof MessageType]);
  return {
    description,
    name: `${name === 'MergeResultMessage' ? 'MergedResultMessage' : name}Proto`,
    levels: levels.map((names) => names.map((wanted) => description.fields.find((field) => field.name === wanted))),
  };
});
