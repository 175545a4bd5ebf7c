// Properties of every parser, each a function of a seeded random source. properties.test.js and fuzz.js run them.
import assert from 'node:assert/strict';
import { getHeapStatistics } from 'node:v8';
import { ByteReader, ByteWriter } from '#codec/bytes.js';
import { loadLz4 } from '#codec/compression/lz4.js';
import { decodeBlockInJavaScript } from '#codec/compression/lz4-block.js';
import { Dialect } from '#codec/dialect.js';
import { BranchType, ResultCode } from '#codec/enums.js';
import { loadDecompressor } from '#codec/formats.js';
import { HTTP2_PREFACE } from '#codec/frame.js';
import { v0Framing } from '#codec/frame-v0.js';
import { seataFraming } from '#codec/framing.js';
import { GrpcFraming } from '#codec/grpc/framing.js';
import { hessianSerializer } from '#codec/java/hessian.js';
import { jsonbSerializer } from '#codec/java/jsonb.js';
import { kryoSerializer } from '#codec/kryo/serializer.js';
import { describe, isEnvelope, MESSAGE_DESCRIPTIONS } from '#codec/messages.js';
import { ENUMS } from '#codec/named-fields.js';
import { grpcSerializer, protobufSerializer } from '#codec/protobuf/serializer.js';
import { seataSerializer } from '#codec/seata-serializer.js';
import { CompressorCode } from '#codec/serializer.js';
import { applicationIdIn } from '#codec/unsupported.js';
import { WireError } from '#codec/wire-error.js';
import { framesIn, framingOf, hex, loadBodyDecoder, recordings, SUPPORTED, UNSUPPORTED } from '../support/frames.js';
import { mutated } from './mutation.js';

const CPU_MS_MAX = 2000;
const ALLOCATED_BYTES_MAX = 32 * 1024 * 1024;
const DECOMPRESSED_BYTES_MAX = 8192;
const NEWEST = new Dialect('2.7.0', 2);

function allocatedBytes() {
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}

/** The result, or the code of a `WireError`. Anything else, a long run or a large allocation fails. */
function outcomeOf(bytes, parse, cpuMsMax = CPU_MS_MAX) {
  const [cpu, allocated] = [process.cpuUsage(), allocatedBytes()];
  let outcome;
  try {
    outcome = { value: parse() };
  } catch (error) {
    if (!(error instanceof WireError)) throw new Error(`${error.stack}\nfor the bytes ${bytes.toString('hex')}`);
    outcome = { code: error.code };
  }
  const isCheap = process.cpuUsage(cpu).user < cpuMsMax * 1000 && allocatedBytes() - allocated < ALLOCATED_BYTES_MAX;
  if (!isCheap) assert.fail(`too much time or memory for the bytes ${bytes.toString('hex')}`);
  return outcome;
}

const decodeBody = await loadBodyDecoder();
const samples = recordings(SUPPORTED).flatMap(({ name, version, frames }) =>
  frames.map(({ bytes }) => {
    const [frame] = framesIn([bytes], framingOf(name));
    const compressed = frame.body.bytes.subarray(frame.body.offset, frame.body.end);
    return { name, bytes, frame, compressed, ...decodeBody(frame, new Dialect(version, frame.version)) };
  }),
);
const streamsOf = (pattern) => samples.filter(({ name }) => pattern.test(name)).map(({ bytes }) => bytes);

function http2Frame(type, flags, streamId, payload) {
  return Buffer.concat([Buffer.of(0, payload.length >> 8, payload.length, type, flags, 0, 0, 0, streamId), payload]);
}

const overHttp2 = (message) =>
  Buffer.concat([
    HTTP2_PREFACE,
    http2Frame(4, 0, 0, hex('0004 00010000')),
    http2Frame(1, 4, 3, hex('88')),
    http2Frame(0, 0, 3, message.subarray(0, 20)),
    http2Frame(6, 0, 0, Buffer.alloc(8)),
    http2Frame(8, 0, 3, hex('00000100')),
    http2Frame(0, 8, 3, Buffer.concat([Buffer.of(2), message.subarray(20), Buffer.alloc(2)])),
  ]);

function cutsDoNotMatter(newFraming, seeds) {
  const summary = ({ body, ...frame }) => ({ ...frame, body: body.rest() });
  return (random) => {
    const bytes = Buffer.concat([mutated(random, seeds), random.pick(seeds).subarray(0, random.pick([0, 999]))]);
    const cuts = Array.from({ length: 1 + random.below(6) }, () => random.below(bytes.length)).sort((a, b) => a - b);
    const chunks = [0, ...cuts].map((cut, at) => bytes.subarray(cut, cuts[at]));
    const read = (parts) => outcomeOf(bytes, () => framesIn(parts, newFraming()).map(summary));
    const whole = read([bytes]);
    assert.deepEqual(read(chunks), whole);
    return whole;
  };
}

function throughAndBack(serializer, message, dialect) {
  const out = new ByteWriter();
  serializer.encode(message, out, dialect);
  return serializer.decode(new ByteReader(out.take()), dialect);
}

function assertWellFormed(message, isEntry) {
  const description = describe(message.type);
  assert.ok(!(isEntry && isEnvelope(description)));
  for (const { name, kind } of description.fields) {
    const value = message[name];
    if (kind in ENUMS) assert.ok(Object.values(ENUMS[kind]).includes(value), name);
    else if (kind === 'messages') for (const entry of value) assertWellFormed(entry, true);
    else if (kind === 'messageIds') assert.ok(value.every((id) => id === (id | 0)));
    else if (kind === 'i64') assert.equal(value, BigInt.asIntN(64, value));
    else if (kind.startsWith('i')) assert.equal(value, value | 0);
    else assert.ok(kind.startsWith('bool') ? typeof value === 'boolean' : value.isWellFormed(), name);
  }
}

const withNewestNames = ({ body }) => !body.includes('io.seata');

function givesMessageOrError(serializer, dialect = NEWEST, isSeed = withNewestNames) {
  const seeds = samples.filter((sample) => sample.body && sample.serializer.name === serializer.name);
  const bodies = seeds.filter(isSeed).map(({ body }) => body);
  return (random) => {
    const bytes = mutated(random, bodies);
    const outcome = outcomeOf(bytes, () => serializer.decode(new ByteReader(bytes), dialect));
    if (outcome.value) assertWellFormed(outcome.value, false);
    return outcome;
  };
}

/** Only values that every format can carry. */
function randomMessage(random, descriptions) {
  const plainTypes = descriptions.filter((description) => !isEnvelope(description));
  const { type, fields } = random.pick(descriptions);
  const integer = (bits) => BigInt.asIntN(1 + random.below(bits), random.bytes(8).readBigInt64BE());
  const text = (length) =>
    Array.from({ length: random.below(length) }, () => random.pick(['a', 'a', '\0', 'é', '锁', '😀'])).join('');
  const message = { type };
  const values = {
    i16: () => Number(integer(16)),
    i32: () => Number(integer(32)),
    i64: () => integer(64),
    s16: () => text(60),
    s32: () => text(random.chance(0.01) ? 70_000 : 60),
    bool8: () => random.chance(0.5),
    bool16: () => random.chance(0.5),
    resultCode: () => (type === 106 ? ResultCode.Success : random.below(2)),
    failureText: () => (message.resultCode === ResultCode.Failed ? text(200) : ''),
    exceptionCode: () => 2 + random.below(17),
    globalStatus: () => random.below(16),
    branchStatus: () => random.below(11),
    branchType: () => random.below(BranchType.SAGA + 1),
    messages: () => Array.from({ length: random.below(25) }, () => randomMessage(random, plainTypes)),
    messageIds: () => (message.msgs ?? message.resultMessages).map(values.i32),
  };
  for (const { name, kind } of fields) message[name] = values[kind]();
  return message;
}

const survivesRoundTrip =
  (serializer, dialect = NEWEST) =>
  (random) => {
    const isInRelease = ({ name }) => dialect === NEWEST || !name.startsWith('Unregister');
    const message = randomMessage(random, MESSAGE_DESCRIPTIONS.filter(isInRelease));
    assert.deepEqual(throughAndBack(serializer, message, dialect), message);
    return { value: message };
  };

function staysUnderCap(code, { decompress }) {
  const seeds = samples.filter(({ frame, body }) => body && frame.compressor === code).map((one) => one.compressed);
  // The zstd library can be made to run for seconds, and only the time limit of its thread stops it.
  const cpuMsMax = code === CompressorCode.zstd ? Number.POSITIVE_INFINITY : CPU_MS_MAX;
  return (random) => {
    const bytes = random.chance(0.05) ? random.pick(seeds) : mutated(random, seeds);
    const bytesMax = 1 + random.below(DECOMPRESSED_BYTES_MAX);
    const outcome = outcomeOf(bytes, () => decompress(bytes, bytesMax), cpuMsMax);
    assert.ok(outcome.code || outcome.value.length <= bytesMax);
    return outcome;
  };
}

function guessesNoCredential() {
  const frames = recordings(UNSUPPORTED).flatMap(({ frames }) => framesIn(frames.map(({ bytes }) => bytes)));
  const bodies = frames.map(({ body }) => body.rest());
  return (random) => {
    const bytes = mutated(random, bodies);
    const { value } = outcomeOf(bytes, () => applicationIdIn({ ...random.pick(frames), body: new ByteReader(bytes) }));
    assert.doesNotMatch(value ?? '', /[=\n]/);
    return { value };
  };
}

const SERIALIZERS = [
  seataSerializer,
  ...[protobufSerializer, grpcSerializer, hessianSerializer, jsonbSerializer].map((create) =>
    create('org.apache.seata'),
  ),
];
const COMPRESSORS = ['gzip', 'zip', 'deflater', 'bzip2', 'lz4', 'zstd'];

/** By name. Each takes a random source, throws if it does not hold, and returns `{ value }` or `{ code }`. */
export const PROPERTIES = [
  ['frames of version 0 do not depend on the cuts', cutsDoNotMatter(() => v0Framing, streamsOf(/^0\.6/))],
  ['frames of version 1 do not depend on the cuts', cutsDoNotMatter(() => seataFraming, streamsOf(/^2.*-seata/))],
  ['gRPC frames do not depend on the cuts', cutsDoNotMatter(() => new GrpcFraming(), streamsOf(/grpc/).map(overHttp2))],
  ...SERIALIZERS.map((one) => [`${one.name} gives a well-formed message or a coded error`, givesMessageOrError(one)]),
  ...SERIALIZERS.map((one) => [`${one.name} reads back what it writes`, survivesRoundTrip(one)]),
  ...['0.8.1', '1.5.2', '1.6.1', '1.7.0'].map((version) => [
    `kryo of ${version} gives a well-formed message or a coded error`,
    givesMessageOrError(kryoSerializer, new Dialect(version), ({ name }) => name.startsWith(version)),
  ]),
  [
    'kryo of an unknown release gives a well-formed message or a coded error',
    givesMessageOrError(kryoSerializer, new Dialect(''), ({ message }) => 'applicationId' in message),
  ],
  ...['1.5.2', '1.7.0'].map((version) => [
    `kryo of ${version} reads back what it writes`,
    survivesRoundTrip(kryoSerializer, new Dialect(version)),
  ]),
  [
    'lz4 without its addon gives output under the cap or a coded error',
    staysUnderCap(CompressorCode.lz4, loadLz4(decodeBlockInJavaScript)),
  ],
  ...(await Promise.all(
    COMPRESSORS.map(async (name) => [
      `${name} gives output under the cap or a coded error`,
      staysUnderCap(CompressorCode[name], await loadDecompressor(CompressorCode[name])),
    ]),
  )),
  ['the guess at the name of an unsupported client holds no credential', guessesNoCredential()],
];
