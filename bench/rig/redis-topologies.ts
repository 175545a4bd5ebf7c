// Throwaway Redis set-ups of several processes: a master with replicas and Sentinels, a Cluster, and TLS.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Properties } from './coordinators.js';
import { Service, startRedis } from './databases.js';
import { scratchFolder } from './paths.js';
import { freePort, Program, run, until } from './programs.js';

const MASTER_NAME = 'seata';
/** How long a silent server takes to count as down. Shorter, and a busy machine fails over by itself. */
const DOWN_MS = 1500;
const PATIENCE_MS = 90_000;
const QUICK_SYNC = ['--repl-diskless-sync-delay', '0', '--repl-ping-replica-period', '1'];

export interface RedisTopology {
  /** The settings that point a coordinator at it. */
  readonly properties: Properties;
  /** The servers that hold data. */
  readonly servers: readonly Service[];
  /** The running server that holds the keys of `store.redis.database`, once there is one that is not `former`. */
  master(options?: { database?: number; former?: Service }): Promise<Service>;
  /** Resolves when every running replica is in step and could take over. */
  settled(): Promise<void>;
  stop(): Promise<void>;
}

export const redisCli = async ({ port }: Service, ...command: (string | number)[]): Promise<string> =>
  (await run('redis-cli', ['-h', '127.0.0.1', '-p', `${port}`, ...command.map(String)])).trim();

const isRunning = ({ program: { child } }: Service): boolean => child.exitCode === null && child.signalCode === null;
const addressesOf = (services: readonly Service[]): string => services.map(({ port }) => `127.0.0.1:${port}`).join();
const times = <Value>(count: number, make: () => Promise<Value>): Promise<Value[]> =>
  Promise.all(Array.from({ length: count }, make));

async function stopAll(services: readonly Service[]): Promise<void> {
  await Promise.all(services.map((service) => service.stop()));
}

async function untilAll(what: string, services: readonly Service[], check: (one: Service) => Promise<boolean>) {
  for (const service of services.filter(isRunning)) await until(what, () => check(service), PATIENCE_MS);
}

/** A replica's own view, and its master's: the master counts it in WAIT only once it has reported back. */
async function isInStep(server: Service): Promise<boolean> {
  const info = await redisCli(server, 'INFO', 'replication');
  return info.includes('role:master') ? !/state=(?!online)/.test(info) : info.includes('master_link_status:up');
}

async function startSentinel(masterPort: number, quorum: number, extraArgs: string[] = []): Promise<Service> {
  const [dir, port] = [scratchFolder('sentinel'), await freePort()];
  const file = join(dir, 'sentinel.conf');
  const watch = [
    `monitor ${MASTER_NAME} 127.0.0.1 ${masterPort} ${quorum}`,
    `down-after-milliseconds ${MASTER_NAME} ${DOWN_MS}`,
    `failover-timeout ${MASTER_NAME} ${3 * DOWN_MS}`,
  ];
  const lines = [`port ${port}`, 'bind 127.0.0.1', `dir ${dir}`, ...watch.map((line) => `sentinel ${line}`)];
  writeFileSync(file, `${lines.join('\n')}\n`);
  return new Service(
    port,
    dir,
    () => new Program('redis-server', [file, '--sentinel', ...extraArgs]),
    /\+monitor/,
  ).start();
}

/** A server that was stopped and started again comes back as a master, until the Sentinels demote it. */
export async function startRedisSentinel({
  replicas = 1,
  sentinels: count = 3,
} = {}): Promise<RedisTopology & { sentinels: readonly Service[] }> {
  const servers = await times(1 + replicas, () => startRedis(QUICK_SYNC));
  const [first, ...others] = servers as [Service, ...Service[]];
  for (const replica of others) await redisCli(replica, 'REPLICAOF', '127.0.0.1', first.port);
  await untilAll('replication', others, isInStep);
  const sentinels = await times(count, () => startSentinel(first.port, Math.floor(count / 2) + 1));

  const topology = {
    properties: {
      'store.mode': 'redis',
      'store.redis.mode': 'sentinel',
      'store.redis.sentinel.masterName': MASTER_NAME,
      'store.redis.sentinel.sentinelHosts': addressesOf(sentinels),
    },
    servers,
    sentinels,
    master({ former }: { former?: Service } = {}) {
      const find = async (): Promise<Service | undefined> => {
        const sentinel = sentinels.find(isRunning) as Service;
        const port = Number(
          (await redisCli(sentinel, 'SENTINEL', 'get-master-addr-by-name', MASTER_NAME)).split('\n')[1],
        );
        return servers.find((server) => server.port === port && server !== former && isRunning(server));
      };
      return until('a master', find, PATIENCE_MS);
    },
    async settled() {
      const master = await topology.master();
      const followers = servers.filter((server) => server !== master && isRunning(server));
      await untilAll('replicas', followers, async (server) => (await redisCli(server, 'ROLE')).startsWith('slave'));
      await untilAll('replication', servers, isInStep);
      await untilAll('the Sentinels to know everyone', sentinels, async (sentinel) => {
        const known = await redisCli(sentinel, 'SENTINEL', 'replicas', MASTER_NAME);
        const peers = await redisCli(sentinel, 'SENTINEL', 'ckquorum', MASTER_NAME);
        return (known.match(/master-link-status\nok/g) ?? []).length >= followers.length && peers.startsWith('OK');
      });
    },
    stop: () => stopAll([...sentinels, ...servers]),
  };
  await topology.settled();
  return topology;
}

/** A master and a Sentinel whose TLS ports demand a client certificate. One for `localhost` serves every role. */
export async function startRedisWithTls(): Promise<{
  port: number;
  sentinelPort: number;
  certFile: string;
  keyFile: string;
  stop(): Promise<void>;
}> {
  const folder = scratchFolder('redis-tls');
  const [certFile, keyFile] = [join(folder, 'redis.crt'), join(folder, 'redis.key')];
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost'];
  await run('openssl', [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    '-nodes',
    ...subject,
    '-keyout',
    keyFile,
    '-out',
    certFile,
  ]);
  const [port, sentinelPort] = [await freePort(), await freePort()];
  const files = ['--tls-cert-file', certFile, '--tls-key-file', keyFile, '--tls-ca-cert-file', certFile];
  const services = [
    await startRedis([...files, '--tls-port', `${port}`]),
    await startSentinel(port, 1, [...files, '--tls-port', `${sentinelPort}`, '--tls-replication', 'yes']),
  ];
  return { port, sentinelPort, certFile, keyFile, stop: () => stopAll(services) };
}

/** Three masters, each with `replicas` replicas. */
export async function startRedisCluster({ replicas = 0 } = {}): Promise<RedisTopology> {
  const busPorts = new Map<Service, number>();
  const servers = await times(3 * (1 + replicas), async () => {
    const busPort = await freePort();
    const cluster = ['--cluster-enabled', 'yes', '--cluster-port', `${busPort}`];
    const server = await startRedis([...cluster, '--cluster-node-timeout', `${DOWN_MS}`, ...QUICK_SYNC]);
    busPorts.set(server, busPort);
    return server;
  });
  for (const [at, server] of servers.entries()) {
    if (at < 3) await redisCli(server, 'CLUSTER', 'ADDSLOTSRANGE', at * 5462, Math.min(at * 5462 + 5461, 16_383));
    await redisCli(server, 'CLUSTER', 'SET-CONFIG-EPOCH', at + 1);
  }
  for (const [at, server] of servers.entries()) {
    for (const other of servers.slice(0, at)) {
      await redisCli(server, 'CLUSTER', 'MEET', '127.0.0.1', other.port, busPorts.get(other) as number);
    }
  }
  for (const [at, replica] of servers.slice(3).entries()) {
    const id = await redisCli(servers[at % 3] as Service, 'CLUSTER', 'MYID');
    await until('a replica to join', async () => (await redisCli(replica, 'CLUSTER', 'REPLICATE', id)) === 'OK');
  }

  const topology: RedisTopology = {
    properties: {
      'store.mode': 'redis',
      'store.redis.mode': 'cluster',
      'verdict.store.redis.clusterNodes': addressesOf(servers.slice(0, 3)),
    },
    servers,
    master({ database = 0, former } = {}) {
      async function find(): Promise<Service | undefined> {
        for (const server of servers.filter((one) => one !== former && isRunning(one))) {
          if ((await redisCli(server, 'EXISTS', `{seata${database}}`)) === '0') return server;
        }
        return undefined;
      }
      return until('a master', find, PATIENCE_MS);
    },
    async settled() {
      await untilAll('the Cluster to agree', servers, async (server) => {
        const followers = (await redisCli(server, 'CLUSTER', 'NODES')).match(/slave /g) ?? [];
        const isUp = (await redisCli(server, 'CLUSTER', 'INFO')).includes('cluster_state:ok');
        return isUp && followers.length >= servers.filter(isRunning).length - 3;
      });
      await untilAll('replication', servers, isInStep);
    },
    stop: () => stopAll(servers),
  };
  await topology.settled();
  return topology;
}
