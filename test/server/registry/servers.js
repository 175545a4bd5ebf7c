// Throwaway ZooKeeper and etcd servers on loopback, and ways to look into them that share no code with Verdict.
import { rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import zookeeper from 'node-zookeeper-client';
import { Service } from '#bench/rig/databases.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { freePort, Program, run } from '#bench/rig/programs.js';

export async function startFor(t, starting) {
  const service = await starting;
  t.after(() => service.stop());
  return service;
}

/** Stops a server, and starts it again with none of its data. */
export async function restartEmpty(service) {
  await service.stop();
  for (const name of ['data', 'appendonlydir']) rmSync(join(service.dir, name), { recursive: true, force: true });
  await service.start();
}

function zooKeeperServes(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => socket.write('srvr'));
    socket.setTimeout(1000, () => socket.destroy());
    socket.on('data', (data) => resolve(data.includes('Mode:')));
    socket.on('error', () => {}).on('close', () => resolve(false));
  });
}

/** It logs nothing, so it has to be asked. */
class ZooKeeperService extends Service {
  async start() {
    await super.start();
    await this.program.until('ZooKeeper serves', () => zooKeeperServes(this.port));
    return this;
  }
}

export async function startZooKeeper() {
  const [dir, port] = [scratchFolder('zookeeper'), await freePort()];
  const config = join(dir, 'zoo.cfg');
  const lines = [`dataDir=${join(dir, 'data')}`, `clientPort=${port}`, 'clientPortAddress=127.0.0.1', 'tickTime=500'];
  writeFileSync(config, [...lines, 'admin.enableServer=false', 'preAllocSize=64', 'forceSync=no'].join('\n'));
  const jvm = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-cp', '/usr/share/java/zookeeper.jar'];
  const launch = () => new Program('java', [...jvm, 'org.apache.zookeeper.server.ZooKeeperServerMain', config]);
  return new ZooKeeperService(port, dir, launch, /^/).start();
}

/** Gives `use` a way to call the library's methods with promises, in a session of its own. */
export async function withZooKeeper({ port }, use) {
  const client = zookeeper.createClient(`127.0.0.1:${port}`);
  client.connect();
  try {
    return await use((method, ...args) => promisify(client[method]).apply(client, args), client);
  } finally {
    client.close();
  }
}

export async function startEtcd() {
  const [dir, port, peerPort] = [scratchFolder('etcd'), await freePort(), await freePort()];
  const [client, peer] = [port, peerPort].map((one) => `http://127.0.0.1:${one}`);
  const args = [
    ...[`--data-dir=${join(dir, 'data')}`, `--listen-client-urls=${client}`, `--advertise-client-urls=${client}`],
    ...[`--listen-peer-urls=${peer}`, `--initial-advertise-peer-urls=${peer}`, `--initial-cluster=default=${peer}`],
    ...['--heartbeat-interval=20', '--election-timeout=200'],
  ];
  return new Service(
    port,
    dir,
    () => new Program('etcd', args),
    /serving (insecure )?client (requests|traffic)/,
  ).start();
}

/** Keys and values are given and returned as text. */
export async function askEtcd({ port }, path, fields) {
  const encoded = Object.entries(fields).map(([name, text]) => [name, name === 'ID' ? text : btoa(text)]);
  const reply = await fetch(`http://127.0.0.1:${port}/v3/${path}`, {
    method: 'POST',
    headers: { connection: 'close' },
    body: JSON.stringify(Object.fromEntries(encoded)),
  });
  const { kvs = [] } = await reply.json();
  return kvs.map(({ key, value, lease }) => ({ key: atob(key), value: atob(value), lease }));
}

export const askRedis = async ({ port }, ...words) =>
  (await run('redis-cli', ['-h', '127.0.0.1', '-p', `${port}`, '--no-auth-warning', ...words])).trim();
