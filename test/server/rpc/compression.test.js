import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { constants, deflateRawSync, gzipSync } from 'node:zlib';
import { FrameKind } from '#codec/frame.js';
import { MessageType } from '#codec/messages.js';
import { CompressorCode } from '#codec/serializer.js';
import { registerRequest, verdictFor } from '../../support/clients.js';
import { frameAround, hex, recordings } from '../../support/frames.js';
import { bodyOf, identity, rawPeer } from './raw-peer.js';

const MiB = 1024 * 1024;
const repeated = (bytes, count) => Buffer.alloc(bytes.length * count, bytes);
const zerosDeflated = deflateRawSync(Buffer.alloc(MiB), { finishFlush: constants.Z_FULL_FLUSH });
const deflated = Buffer.concat([repeated(zerosDeflated, 512), hex('0300')]);
/** One zero, repeated until five are left of 4 MiB. */
const lz4Block = Buffer.concat([hex('4b400000 1f 00 0100'), Buffer.alloc(16_448, 0xff), hex('27 50 0000000000')]);

/** Each is 512 MiB of zeros. */
const BOMBS = {
  gzip: repeated(gzipSync(Buffer.alloc(MiB)), 512),
  zip: Buffer.concat([hex(`504b0304 1400 0808 0800 ${'00'.repeat(16)} 0300 0000 7a6970`), deflated]),
  deflater: Buffer.concat([hex('789c'), deflated]),
  zstd: Buffer.concat([hex('28b52ffd 00 38'), repeated(hex('020010 00'), 4095), hex('030010 00')]),
  lz4: Buffer.concat([hex('04224d18 607073'), repeated(lz4Block, 128), hex('00000000')]),
  bzip2: Buffer.from(
    `aDkxQVkmU1kOCeLfAV+OQADAAAAIIAAwgE1GQqAlqQqAlzFBWSZTWQ4J4t8BX45AAMAAAAggADCATUZCoCWpCoCXMUFZJlNZDgni3wFfjkAAwA
AACCAAMIBNRkKgJakKgJcxQVkmU1kOCeLfAV+OQADAAAAIIAAwgE1GQqAlqQqAlzFBWSZTWQ4J4t8BX45AAMAAAAggADCATUZCoCWpCoCXMUFZ
JlNZDgni3wFfjkAAwAAACCAAMIBNRkKgJakKgJcxQVkmU1kOCeLfAV+OQADAAAAIIAAwgE1GQqAlqQqAlzFBWSZTWQ4J4t8BX45AAMAAAAggAD
CATUZCoCWpCoCXMUFZJlNZDgni3wFfjkAAwAAACCAAMIBNRkKgJakKgJcxQVkmU1kOCeLfAV+OQADAAAAIIAAwgE1GQqAlqQqAlzFBWSZTWQ4J
4t8BX45AAMAAAAggADCATUZCoCWpCoCXMUFZJlNZAhjHuwD08OAAwAAABAAIIAAwzAmqaZVBSG1SoKQ8XckU4UJCD8tSOA==`,
    'base64',
  ),
};
/** 98,047 matches of 65,539 bytes each, in a frame that states 255 bytes. */
const SLOW_ZSTD = hex('28b52ffd 20ff 4d0000 00 ffffff 54 000034 01');

const gzipped = (message, id) => frameAround(gzipSync(bodyOf(message)), { id, compressor: CompressorCode.gzip });
const recordedRegistration = (pattern) => recordings(pattern)[0].frames[0].bytes;

async function registered(t, node) {
  const peer = await rawPeer(t, node.port);
  await peer.ask(gzipped({ type: MessageType.RegisterTMRequest, ...identity('2.6.0') }));
  return peer;
}

/** Runs transactions until `event` has happened, and tells how many. */
async function transactionsDuring(tm, event) {
  let isOver = false;
  event.then(() => {
    isOver = true;
  });
  let count = 0;
  for (; !isOver; count++) assert.equal(await tm.commit(await tm.begin()), 'Committed');
  return count;
}

describe('compressed bodies', { concurrency: true }, () => {
  test('a frame that expands to 512 MiB is refused under a memory cap, while other clients carry on', async (t) => {
    const node = await verdictFor(t, {}, { runtimeArgs: ['--max-old-space-size=64'] });
    const tm = await node.tm();
    assert.ok(BOMBS.gzip.length < 0.55 * MiB);
    let carriedOn = 0;
    for (const [name, bomb] of Object.entries(BOMBS)) {
      // The log names only five causes in ten seconds.
      const target = name === 'bzip2' ? await verdictFor(t) : node;
      const peer = await registered(t, target);
      peer.socket.write(frameAround(bomb, { compressor: CompressorCode[name] }));
      carriedOn += await transactionsDuring(tm, peer.closed);
      await target.program.waitFor(new RegExp(`${peer.name}.*expands to more than 33554432 bytes`));
      assert.ok(target.program.memoryMiB('VmHWM') < 350, `${name}: ${target.program.memoryMiB('VmHWM')} MiB`);
    }
    assert.ok(carriedOn > Object.keys(BOMBS).length);
  });

  test('the cap is a setting, and is 1 MiB before registration', async (t) => {
    const node = await verdictFor(t, { 'verdict.rpc.maxDecompressedMiB': 2 });
    for (const [peer, limit] of [
      [await rawPeer(t, node.port), MiB],
      [await registered(t, node), 2 * MiB],
    ]) {
      peer.socket.write(frameAround(gzipSync(Buffer.alloc(limit + 1)), { compressor: CompressorCode.gzip }));
      await node.program.waitFor(new RegExp(`${peer.name}.*more than ${limit} bytes`));
    }
  });

  test('a heartbeat passes a large body, and requests keep their order behind it', async (t) => {
    const node = await verdictFor(t, { 'verdict.lock.waitMs': 0 });
    const [tm, peer] = [await node.tm(), await registered(t, node)];
    const [first, second] = [await tm.begin(), await tm.begin()];
    const large = { ...registerRequest(first, { lockKey: 't:1' }), applicationData: 'x'.repeat(MiB) };
    const rivals = Array.from({ length: 1500 }, (_, at) =>
      gzipped(registerRequest(second, { lockKey: 't:1' }), 3 + at),
    );
    peer.socket.write(
      Buffer.concat([gzipped(large, 1), frameAround(hex(''), { id: 2, kind: FrameKind.Ping }), ...rivals]),
    );
    assert.deepEqual(await peer.next(), frameAround(hex(''), { id: 2, kind: FrameKind.Pong }));
    const granted = [];
    for (let count = 0; count <= rivals.length; count++) {
      const reply = await peer.next();
      if (reply[18] === 1) granted.push(reply.readInt32BE(12));
    }
    assert.deepEqual(granted, [1]);
  });

  test('a branch is refused if only compression let it into a frame, since its call would not fit', async (t) => {
    const node = await verdictFor(t);
    const [xid, peer] = [await (await node.tm()).begin(), await registered(t, node)];
    const reply = await peer.ask(gzipped(registerRequest(xid, { applicationData: '锁'.repeat(3 * MiB) })));
    assert.match(reply.toString(), /too long for a phase-two call/);
  });

  test('a body that keeps its library busy runs out of time, and small bodies of others go on', async (t) => {
    const node = await verdictFor(t);
    const slow = await registered(t, node);
    slow.socket.write(frameAround(SLOW_ZSTD, { compressor: CompressorCode.zstd }));
    const other = await rawPeer(t, node.port);
    for (let count = 0; count < 3; count++) assert.equal((await other.ask(recordedRegistration(/zstd/)))[18], 1);
    assert.doesNotMatch(node.program.output, /Closed/);
    await slow.closed;
    await node.program.waitFor(/took more than 10000 ms to decompress|not zstd/);
  });

  test('without the lz4 package, its clients are served all the same', async (t) => {
    const hide = `import M from 'node:module'; const load = M._load;
      M._load = (name, ...rest) => load(name === 'lz4' ? 'lz4-is-absent' : name, ...rest);`;
    const node = await verdictFor(
      t,
      {},
      { runtimeArgs: ['--import', `data:text/javascript,${encodeURIComponent(hide)}`] },
    );
    const peer = await rawPeer(t, node.port);
    assert.equal((await peer.ask(recordedRegistration(/lz4/)))[18], 1);
    await node.program.waitFor(/register success.* compressor=lz4/);
  });
});
