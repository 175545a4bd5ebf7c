import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BranchType } from '#codec/enums.js';
import { Clients } from '#server/rpc/clients.js';
import { identity } from './raw-peer.js';

test("a branch that a Java TC stored finds its host, however Java printed the host's IPv6 address", () => {
  const clients = new Clients();
  const [near, far] = ['fd00::1', 'fd00::2'].map((host) =>
    clients.register({ host, port: 1 }, identity('2.6.0', 'a:b')),
  );
  for (const client of [near, far]) clients.addResource(client, 'db');
  const route = (clientId) => clients.route({ clientId, type: BranchType.TCC, resourceId: 'db' });
  for (const host of ['fd00::1', 'fd00:0:0:0:0:0:0:1', '[fd00:0:0:0:0:0:0:1]', '[fd00:0:0:0:0:0:0:1%2]']) {
    assert.equal(route(`a:b:${host}:40000`), near, host);
  }
  assert.equal(route('a:b:fd00::1:5:40000'), far);
  assert.equal(route('a:b:[fd00:0:0:0:0:0:0:3]:40000'), far);
  assert.equal(route('a:b:c1x:10.0.0.1:40000'), undefined);
});
