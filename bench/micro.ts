import benny from 'benny';
import { ByteWriter } from '../codec/bytes.js';
import { Dialect } from '../codec/dialect.js';
import { BranchType } from '../codec/enums.js';
import { type Frame, FrameKind, readFrame, writeFrame } from '../codec/frame.js';
import { InputBuffer } from '../codec/input-buffer.js';
import { type Message, MessageType } from '../codec/messages.js';
import { seataSerializer } from '../codec/seata-serializer.js';
import { LockBuckets } from '../store/file/lock-buckets.js';
import { parseRows, rowOf } from '../store/rows.js';

const RESOURCE = 'jdbc:mysql://db/orders';
const dialect = new Dialect('2.0.0');
const out = new ByteWriter();
const request: Message = {
  type: MessageType.BranchRegisterRequest,
  xid: '127.0.0.1:8091:8314502239406342222',
  branchType: BranchType.AT,
  resourceId: RESOURCE,
  lockKey: 'account:14365,14366',
  applicationData: '{"autoCommit":false}',
};

function encode(): Buffer {
  writeFrame(out, FrameKind.Request, 1, request, seataSerializer, dialect);
  return out.take();
}

function decoding(): () => Message {
  const [bytes, input] = [encode(), new InputBuffer()];
  return () => {
    input.append(bytes);
    return seataSerializer.decode((readFrame(input) as Frame).body, dialect);
  };
}

function lockingAmong(held: number): () => void {
  const buckets = new LockBuckets<number>();
  for (let pk = 0; pk < held; pk++) buckets.add(rowOf(RESOURCE, 'account', `${pk}`), pk);
  let pk = held;
  return () => {
    const row = rowOf(RESOURCE, 'account', `${pk++}`);
    buckets.remove(buckets.find(row) ?? buckets.add(row, pk));
  };
}

await benny.suite(
  'Codec',
  benny.add('encode a branch registration', encode),
  benny.add('decode a branch registration', decoding),
  benny.cycle(),
);
await benny.suite(
  'Lock buckets',
  benny.add('parse a lock key of two rows', () => parseRows(RESOURCE, 'account:14365,14366')),
  benny.add('take and free a row among 1,000', () => lockingAmong(1000)),
  benny.add('take and free a row among 1,000,000', () => lockingAmong(1_000_000)),
  benny.cycle(),
);
