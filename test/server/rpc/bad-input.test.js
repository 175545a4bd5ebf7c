import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, test } from 'node:test';
import { MessageType } from '#codec/messages.js';
import { WireClient } from '#server/tools/wire-client.js';
import { mutated } from '../../codec/mutation.js';
import { verdictFor } from '../../support/clients.js';
import { frameAround, hex, recordings } from '../../support/frames.js';
import { seededRandom } from '../../support/random.js';

const STATUS_REQUEST = hex('dada01 00000017 0010 000100 00000001 000f 0001 78 0000');

const rawSocket = (port) => connect(port, '127.0.0.1').on('error', () => {});
const closing = (socket) => new Promise((resolve) => socket.on('close', resolve));

async function assertStillServes(node) {
  const tm = await node.tm();
  assert.equal(await tm.commit(await tm.begin()), 'Committed');
}

describe('bad input', { concurrency: true }, () => {
  for (const [what, registered, bytes, cause] of [
    ['stray bytes', false, Buffer.from('\x01hello'), /starts with the bytes 0168656c6c6f/],
    ['stray bytes after a frame', true, Buffer.from('hello'), /expected a Seata frame/],
    [
      'a frame over 8 MiB',
      true,
      hex('dada01 00800001 0010 000100 00000001 0001'),
      /8388609 bytes; the limit is 8388608/,
    ],
    [
      'a large frame before registration',
      false,
      hex('dada01 00200000 0010 000100 00000001 0001'),
      /the limit is 1048576/,
    ],
    ['an undecodable body', true, hex('dada01 00000012 0010 000100 00000001 0001'), /needs 4 bytes/],
    [
      'a response in place of a request',
      true,
      hex('dada01 00000014 0010 000100 00000001 000e 0100'),
      /14 is not a request/,
    ],
    ['a request before registration', false, STATUS_REQUEST, /type 15 before registering/],
    ['half a frame', true, STATUS_REQUEST.subarray(0, 10), /silent in the middle of a frame/],
    ['no registration', false, hex('dada01 00000010 0010 030100 00000001'), /did not register in time/],
  ]) {
    test(`${what}: the connection is closed, with one line that names peer and cause`, async (t) => {
      const node = await verdictFor(t, { 'verdict.rpc.registerTimeoutSeconds': 3 });
      const socket = rawSocket(node.port).resume();
      await once(socket, 'connect');
      const peer = `peer=127.0.0.1:${socket.localPort}`;
      if (registered) socket.write(hex('dada01 0000001a 0010 000100 00000001 0065 0000 0000 0000 0000'));
      socket.write(bytes);
      await closing(socket);
      await node.program.waitFor(cause);
      assert.equal(node.program.output.split('\n').filter((line) => line.includes(peer)).length, 1);
      await assertStillServes(node);
    });
  }

  test('a flood of bad connections is summarised in the log', async (t) => {
    const node = await verdictFor(t);
    await Promise.all(Array.from({ length: 100 }, () => closing(rawSocket(node.port).end('\x01'))));
    await node.program.waitFor(/Closed a connection more=\d+/);
    assert.ok(node.program.output.split('\n').length < 20);
  });

  test('a client that never reads is paused, then dropped, and memory stays bounded', async (t) => {
    const node = await verdictFor(t);
    const { socket, closed } = await WireClient.register({ port: node.port });
    socket.pause();
    const burst = Buffer.concat(Array(10_000).fill(STATUS_REQUEST));
    let sentBytes = 0;
    while (!socket.destroyed && sentBytes < 2 ** 29) {
      sentBytes += burst.length;
      if (!socket.write(burst)) await Promise.race([new Promise((resolve) => socket.once('drain', resolve)), closed]);
    }
    await node.program.waitFor(/it does not read its replies/);
    assert.ok(sentBytes < 2 ** 26, `${sentBytes} bytes were taken`);
    assert.ok(node.program.memoryMiB('VmHWM') < 250);
    await assertStillServes(node);
  });

  test('unfinished frames on many connections share one budget', async (t) => {
    const node = await verdictFor(t);
    // So short that the heartbeats which follow do not complete it.
    const nearlyWhole = Buffer.concat([hex('dada01 00800000 0010 000100 00000001 0001')], 2 ** 23 - 1024);
    for (let count = 0; count < 20; count++) (await WireClient.register({ port: node.port })).socket.write(nearlyWhole);
    await node.program.waitFor(/the buffers of all connections are full/);
    await assertStillServes(node);
  });

  test('damaged requests of every format never meet an internal error', async (t) => {
    const node = await verdictFor(t);
    const random = seededRandom(1);
    const files = recordings(/^(?!0\.6).*-(seata|protobuf|hessian|fastjson2|seata-(gzip|lz4|bzip2))\.jsonl$/);
    for (let count = 0; count < 600; count++) {
      const sent = random.pick(files).frames.filter(({ from }) => from !== 'tc');
      const damaged = Array.from({ length: 3 }, () => {
        const { bytes } = random.pick(sent);
        const body = random.chance(0.5) ? bytes.subarray(16) : mutated(random, [bytes.subarray(16)]);
        return frameAround(body, { kind: bytes[9], serializer: bytes[10], compressor: bytes[11] });
      });
      await closing(
        rawSocket(node.port)
          .resume()
          .end(Buffer.concat([sent[0].bytes, ...damaged])),
      );
    }
    await assertStillServes(node);
    assert.doesNotMatch(node.program.output, /internal error/);
  });

  test('far more requests than the pool holds are all answered', async (t) => {
    const { wire } = await (await verdictFor(t)).tm();
    const begin = { type: MessageType.GlobalBeginRequest, timeout: 60_000, transactionName: '' };
    const responses = await Promise.all(Array.from({ length: 20_000 }, () => wire.request(begin)));
    assert.equal(new Set(responses.map(({ xid }) => xid)).size, 20_000);
  });
});
