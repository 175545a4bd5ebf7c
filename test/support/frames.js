import { readdirSync, readFileSync } from 'node:fs';
import { BranchStatus, BranchType, ExceptionCode, GlobalStatus, nameOf, ResultCode } from '#codec/enums.js';
import { MESSAGE_DESCRIPTIONS } from '#codec/messages.js';

const FOLDER = new URL('../fixtures/frames/', import.meta.url);

/** The recordings whose file names match, each as `{ name, version, frames }`. */
export const recordings = (pattern) =>
  readdirSync(FOLDER)
    .filter((name) => pattern.test(name))
    .map((name) => ({
      name,
      version: name.split('-')[0],
      frames: readFileSync(new URL(name, FOLDER), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .map((frame) => ({ ...frame, bytes: Buffer.from(frame.hex, 'hex') })),
    }));

const ENUMS = {
  resultCode: ResultCode,
  exceptionCode: ExceptionCode,
  globalStatus: GlobalStatus,
  branchStatus: BranchStatus,
  branchType: BranchType,
};

/** A decoded message in the recordings' notation. */
export function inRecordedForm(message) {
  const { name, fields } = MESSAGE_DESCRIPTIONS.find(({ type }) => type === message.type);
  const convert = (kind, value) => {
    if (kind in ENUMS) return nameOf(ENUMS[kind], value);
    if (kind === 'messages') return value.map(inRecordedForm);
    return kind === 'i64' ? String(value) : value;
  };
  return {
    type: name,
    ...Object.fromEntries(fields.map((field) => [field.name, convert(field.kind, message[field.name])])),
  };
}

/** A recorded message without Java's quirks: null for empty text, and fields that registration replies never carry. */
export function withoutJavaQuirks(recorded) {
  const { extraData, ...rest } = recorded;
  const message = /^Register..Response$/.test(recorded.type) ? { ...rest, resultCode: 'Success' } : recorded;
  const convert = (name, value) => {
    if (name === 'msgs' || name === 'resultMessages') return value.map(withoutJavaQuirks);
    return value === 'FailedLockGlobalTranscation' ? 'FailedLockGlobalTransaction' : (value ?? '');
  };
  return Object.fromEntries(Object.entries(message).map(([name, value]) => [name, convert(name, value)]));
}
