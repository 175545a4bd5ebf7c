// A throwaway Consul on loopback, with ACLs that deny by default.
import { join } from 'node:path';
import { Service } from '#bench/rig/databases.js';
import { SERVERS, scratchFolder } from '#bench/rig/paths.js';
import { findProgram, freePort, Program } from '#bench/rig/programs.js';

const ROOT_TOKEN = '0a0a0a0a-0000-4000-8000-000000000001';

export const findConsul = () => findProgram('consul', join(SERVERS, 'consul/bin'));

export async function startConsul(t) {
  const [dir, port] = [scratchFolder('consul'), await freePort()];
  const ports = `http = ${port}, server = ${await freePort()}, serf_lan = ${await freePort()}`;
  const settings = `
    ports { ${ports}, serf_wan = -1, dns = -1, grpc = -1 }
    disable_update_check = true
    connect { enabled = false }
    acl { enabled = true, default_policy = "deny", tokens { master = "${ROOT_TOKEN}", agent = "${ROOT_TOKEN}" } }`;
  const args = ['agent', '-dev', '-bind=127.0.0.1', '-client=127.0.0.1', '-node=test', `-hcl=${settings}`];
  const service = await new Service(port, dir, () => new Program(findConsul(), args, { cwd: dir }), /^/).start();
  t.after(() => service.stop());

  const address = `127.0.0.1:${port}`;
  /** As the administrator. */
  async function ask(method, path, body) {
    const headers = { 'x-consul-token': ROOT_TOKEN, connection: 'close' };
    const reply = await fetch(`http://${address}/v1/${path}`, { method, headers, body });
    if (!reply.ok) throw new Error(`${path}: ${await reply.text()}`);
    return reply.json().catch(() => undefined);
  }
  let policies = 0;
  async function tokenFor(rules) {
    const { ID } = await ask('PUT', 'acl/policy', JSON.stringify({ Name: `policy-${++policies}`, Rules: rules }));
    return (await ask('PUT', 'acl/token', JSON.stringify({ Policies: [{ ID }] }))).SecretID;
  }
  await service.program.until('Consul serves', () => tokenFor('').catch(() => false));
  return { address, ask, tokenFor };
}
