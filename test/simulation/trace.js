import { BranchStatus, BranchType, ExceptionCode, GlobalStatus, nameOf } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { describeViolation } from '../checker/check.js';

const LINES_MAX = 150;
const XID = /tc\d:8091:\d+/g;

export function describeMessage(message) {
  const { type, xid, branchId, branchType, resourceId, lockKey, timeout, globalStatus, status, detail } = message;
  const named = (values, value) => value !== undefined && nameOf(values, value);
  return [
    named(MessageType, type),
    xid,
    branchId && `branch ${branchId}`,
    named(BranchType, branchType),
    resourceId,
    lockKey,
    timeout !== undefined && `timeout ${timeout}`,
    message.lockable !== undefined && `lockable ${message.lockable}`,
    named(GlobalStatus, globalStatus),
    named(BranchStatus, status),
    message.transactionExceptionCode && named(ExceptionCode, message.transactionExceptionCode),
    detail,
  ]
    .filter(Boolean)
    .join(' ');
}

export const describeLine = ({ atMs, step, text }) => `${String(atMs).padStart(7)} ms  #${step}  ${text}`;

/** What went wrong, then the faults and the story of the transactions that the first violation names. */
export function describeRun({ seed, plan, violations, error, lines }, isWhole = false) {
  const problems = violations.map(describeViolation);
  const xids = (error ? undefined : problems[0]?.match(XID)) ?? [];
  const isRelevant = ({ text, isGeneral }) => isGeneral || xids.some((xid) => text.includes(xid));
  const story = isWhole ? lines : lines.filter(isRelevant);
  const shown = isWhole ? story : story.slice(-LINES_MAX);
  return [
    `Seed ${seed} (${plan.kind}), with ${JSON.stringify(plan.core)}`,
    ...(shown.length < story.length ? [`(${story.length - shown.length} earlier lines; --trace shows all)`] : []),
    ...shown.map(describeLine),
    ...problems.slice(0, 5),
    ...(error ? [`error: ${error.stack}`] : []),
  ].join('\n');
}
