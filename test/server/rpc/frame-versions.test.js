// The bytes here are written out by hand from Seata's source: no release with frames of version 2 exists yet.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { verdictFor } from '../../support/clients.js';
import { hex, recordings, UNSUPPORTED } from '../../support/frames.js';
import { rawPeer } from './raw-peer.js';

const V_2_6_0 = '0005 322e362e30';
/** Version 2.7.0, application "a", group "g" and no extra data. */
const IDENTITY = '0005 322e372e30 0001 61 0001 67 0000';

test('frames of version 2 are answered in kind, and UnregisterRM ends the calls for a resource', async (t) => {
  const node = await verdictFor(t);
  const [tm, peer] = [await node.tm(), await rawPeer(t, node.port)];
  const exchange = async (request, reply) => assert.deepEqual(await peer.ask(hex(request)), hex(reply));
  await exchange('dada02 00000010 0010 030100 00000009', 'dada02 00000010 0010 040100 00000009');
  await exchange(
    `dada02 00000029 0010 000100 00000001 0067 ${IDENTITY} 00000004 64622c78`,
    `dada02 0000001b 0010 010100 00000001 0068 01 01 ${V_2_6_0}`,
  );
  const [owner, xid] = [await node.rm(), await tm.begin()];
  await owner.register(xid);
  await owner.wire.close();
  await node.program.waitFor(/disconnected/);

  const unregister = `dada02 00000027 0010 020100 00000002 0069 ${IDENTITY} 00000002 6462`;
  await exchange(unregister, `dada02 0000001a 0010 010100 00000002 006a 01 ${V_2_6_0}`);
  await exchange(unregister, `dada02 0000001a 0010 010100 00000002 006a 00 ${V_2_6_0}`);
  assert.equal(await tm.rollback(xid), 'RollbackRetrying');
  await node.program.waitFor(/no suitable RM/);
});

test('frames of version 0 may come a byte at a time, and all 64 bits of an id come back', async (t) => {
  const peer = await rawPeer(t, (await verdictFor(t)).port);
  for (const byte of hex('dada 0090 0065 7fffffffffffff01 0005 302e362e31 0001 61 0001 67 0000')) {
    peer.socket.write(Buffer.of(byte));
    await sleep(2);
  }
  assert.deepEqual(await peer.take(22), hex(`dada 0010 0066 7fffffffffffff01 01 ${V_2_6_0}`));
  peer.socket.write(
    hex('dada 00e0 0000 8000000000000001 dada 00d0 003b 7fffffffffffff03 00000009 0001 000f 000178 0000'),
  );
  assert.deepEqual(await peer.take(14), hex('dada 0020 0000 8000000000000001'));
  assert.deepEqual(await peer.take(25), hex('dada 0010 003c 7fffffffffffff03 00000007 0001 0010 01 00 0f'));
});

test('a client of an unsupported format gets one line with its name, its format and what to set', async (t) => {
  const node = await verdictFor(t);
  for (const format of ['fst', 'fury', 'fory', 'sevenz']) {
    const peer = await rawPeer(t, node.port);
    peer.socket.write(recordings(UNSUPPORTED).find(({ name }) => name.includes(format)).frames[0].bytes);
    await peer.closed;
    const [client, setting] =
      format === 'sevenz' ? ['', 'compressor=none'] : ['client="café-app" ', 'serialization=seata'];
    await node.program.waitFor(new RegExp(`${peer.name}${client}cause=.* ${format}, .*set transport.${setting}`));
    assert.equal(node.program.output.split(peer.name).length, 2);
  }
});
