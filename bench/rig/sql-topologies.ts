// Throwaway SQL set-ups of several processes on loopback: a primary with a replica, a Galera cluster, and PgBouncer.

import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Properties } from './coordinators.js';
import { ACCOUNT, Service, type SqlServer, startMariaDb, startPostgres, unprivileged, withPorts } from './databases.js';
import { startMySql } from './mysql.js';
import { scratchFolder } from './paths.js';
import { findProgram, freePort, Program, until } from './programs.js';

const PATIENCE_MS = 90_000;
export const GALERA_PROVIDER = '/usr/lib/galera/libgalera_smm.so';

/** `sql` runs on the primary of the moment, and `createDatabase` gives a URL with every host. */
export interface SqlTopology extends Pick<SqlServer, 'sql' | 'createDatabase'> {
  /** In the order of the URL. */
  readonly servers: readonly SqlServer[];
  stop(): Promise<void>;
}

export interface ReplicatedPair extends SqlTopology {
  readonly primary: SqlServer;
  readonly replica: SqlServer;
  /** Resolves when the replica has applied all that the primary had committed. Rejects if replication is broken. */
  settled(): Promise<void>;
  /** The primary stops taking writes, the replica catches up, and they change roles. */
  switchOver(): Promise<void>;
  /** Kills the primary and promotes the replica, which then commits alone until `rejoin`. */
  failover(): Promise<void>;
  /** After `failover`: a new replica on the dead server's port, since that may hold writes that nobody else has. */
  rejoin(): Promise<void>;
}

/** How one kind of database replicates. */
interface Replication {
  startPrimary(): Promise<SqlServer>;
  startReplica(primary: SqlServer, port?: number): Promise<SqlServer>;
  /** Resolves when `replica` has applied all that `primary` has committed. */
  catchUp(primary: SqlServer, replica: SqlServer): Promise<void>;
  /** From now on commits wait for the replica, if this set-up is synchronous. */
  requireReplica(primary: SqlServer): Promise<void>;
  /** Applies what the replica has received, and makes it take writes. */
  promote(replica: SqlServer): Promise<void>;
  /** Hands over from `primary` to `replica` with nothing lost, and returns the new replica. */
  switchOver(primary: SqlServer, replica: SqlServer): Promise<SqlServer>;
}

const portsOf = (servers: readonly SqlServer[]): number[] => servers.map(({ service }) => service.port);

async function stopAll(servers: readonly SqlServer[]): Promise<void> {
  await Promise.all(servers.map(({ service }) => service.stop()));
}

const untilAnswer = (server: SqlServer, query: string, answer: RegExp): Promise<boolean> =>
  until(`${answer} from ${query}`, async () => answer.test(await server.sql(query)), PATIENCE_MS);

async function startPair(replication: Replication, urlSuffix = ''): Promise<ReplicatedPair> {
  let primary = await replication.startPrimary();
  let replica = await replication.startReplica(primary);
  const ports = portsOf([primary, replica]);
  const settled = (): Promise<void> => replication.catchUp(primary, replica);
  async function protect(): Promise<void> {
    await settled();
    await replication.requireReplica(primary);
    await settled();
  }
  await protect();
  return {
    get primary() {
      return primary;
    },
    get replica() {
      return replica;
    },
    get servers() {
      return primary.service.port === ports[0] ? [primary, replica] : [replica, primary];
    },
    sql: (statements, database) => primary.sql(statements, database),
    async createDatabase(name) {
      const properties = withPorts(await primary.createDatabase(name), ...ports);
      await settled();
      return { ...properties, 'store.db.url': `${properties['store.db.url']}${urlSuffix}` };
    },
    settled,
    async switchOver() {
      [primary, replica] = [replica, await replication.switchOver(primary, replica)];
      await protect();
    },
    async failover() {
      await primary.service.stop();
      await replication.promote(replica);
      [primary, replica] = [replica, primary];
    },
    async rejoin() {
      replica = await replication.startReplica(primary, replica.service.port);
      await protect();
    },
    stop: () => stopAll([primary, replica]),
  };
}

export interface MySqlPairOptions {
  readonly flavour?: 'mysql80' | 'mariadb';
  /** A commit waits until the replica has received it, however long that takes. */
  readonly semiSynchronous?: boolean;
  /** Whether a new replica has `read_only` on. A primary that steps down in `switchOver` always gets it. */
  readonly readOnly?: boolean;
  readonly extraArgs?: readonly string[];
}

const REPLICATOR = { user: 'replicator', password: 'replicator-test' };
const DAY_MS = 86_400_000;

/** What MySQL and MariaDB spell differently. */
const MYSQL_FLAVOURS = {
  mysql80: {
    start: (args: readonly string[], port?: number) => startMySql('8.0', args, { port }),
    args: ['--gtid-mode=ON', '--enforce-gtid-consistency', '--plugin-load=semisync_master.so;semisync_slave.so'],
    follow: 'MASTER_AUTO_POSITION = 1, GET_MASTER_PUBLIC_KEY = 1',
    beforeFollowing: 'DO 0',
    committed: 'SELECT @@global.gtid_executed',
    waitFor: (position: string) => `SELECT WAIT_FOR_EXECUTED_GTID_SET('${position}', ${PATIENCE_MS / 1000})`,
  },
  mariadb: {
    start: (args: readonly string[], port?: number) => startMariaDb(args, { port }),
    args: ['--log-bin=binlog', '--log-slave-updates', '--binlog-format=ROW', '--sync-binlog=1'],
    follow: 'MASTER_USE_GTID = slave_pos',
    beforeFollowing: 'SET GLOBAL gtid_slave_pos = @@gtid_binlog_pos',
    committed: 'SELECT @@gtid_binlog_pos',
    waitFor: (position: string) => `SELECT MASTER_GTID_WAIT('${position}', ${PATIENCE_MS / 1000})`,
  },
};

/** A primary and a replica, by GTID. Each keeps its role and its `read_only` when it is started again. */
export function startMySqlPair(options: MySqlPairOptions = {}): Promise<ReplicatedPair> {
  const { flavour: name = 'mysql80', semiSynchronous = false, readOnly = true, extraArgs = [] } = options;
  const flavour = MYSQL_FLAVOURS[name];
  const roleFiles = new Map<SqlServer, string>();
  let serverId = 0;

  async function start(port?: number): Promise<SqlServer> {
    const roleFile = join(scratchFolder('role'), 'role.sql');
    writeFileSync(roleFile, '');
    const semiSync = [
      `--rpl-semi-sync-slave-enabled=${Number(semiSynchronous)}`,
      `--rpl-semi-sync-master-timeout=${DAY_MS}`,
      '--rpl-semi-sync-master-wait-point=AFTER_SYNC',
    ];
    const own = [`--server-id=${++serverId}`, `--init-file=${roleFile}`, '--relay-log=relay'];
    const server = await flavour.start([...flavour.args, ...semiSync, ...own, ...extraArgs], port);
    roleFiles.set(server, roleFile);
    await server.sql(`SET sql_log_bin = 0; CREATE USER ${REPLICATOR.user} IDENTIFIED BY '${REPLICATOR.password}';
      GRANT REPLICATION SLAVE ON *.* TO ${REPLICATOR.user}`);
    return server;
  }

  async function setRole(server: SqlServer, role: { readOnly: boolean; waitsForReplica: boolean }): Promise<void> {
    const statements = `SET GLOBAL read_only = ${Number(role.readOnly)};
SET GLOBAL rpl_semi_sync_master_enabled = ${Number(role.waitsForReplica)};\n`;
    writeFileSync(roleFiles.get(server) as string, statements);
    await server.sql(statements.trim());
  }

  const follow = (replica: SqlServer, { service }: SqlServer): Promise<string> =>
    replica.sql(`${flavour.beforeFollowing}; CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ${service.port},
      MASTER_USER = '${REPLICATOR.user}', MASTER_PASSWORD = '${REPLICATOR.password}', MASTER_CONNECT_RETRY = 1,
      ${flavour.follow}; START SLAVE`);

  const replication: Replication = {
    startPrimary: start,
    async startReplica(primary, port) {
      const replica = await start(port);
      await setRole(replica, { readOnly, waitsForReplica: false });
      await follow(replica, primary);
      return replica;
    },
    async catchUp(primary, replica) {
      const position = await primary.sql(flavour.committed);
      if ((await replica.sql(flavour.waitFor(position))) === '0') return;
      throw new Error(`The replica does not catch up: ${await replica.sql('SHOW SLAVE STATUS')}`);
    },
    async requireReplica(primary) {
      await setRole(primary, { readOnly: false, waitsForReplica: semiSynchronous });
      if (semiSynchronous) await untilAnswer(primary, "SHOW STATUS LIKE 'Rpl_semi_sync_master_clients'", /\t[1-9]/);
    },
    async promote(replica) {
      await replica.sql('STOP SLAVE IO_THREAD');
      await untilAnswer(replica, 'SHOW SLAVE STATUS', /has read all relay log/);
      await replica.sql('STOP SLAVE; RESET SLAVE ALL');
      await setRole(replica, { readOnly: false, waitsForReplica: false });
    },
    async switchOver(primary, replica) {
      await setRole(primary, { readOnly: true, waitsForReplica: false });
      await replication.catchUp(primary, replica);
      await replication.promote(replica);
      await follow(primary, replica);
      return primary;
    },
  };
  return startPair(replication);
}

/** A primary whose commits wait for its standby. The URL has `targetServerType=primary`. */
export function startPostgresPair(extraArgs: readonly string[] = []): Promise<ReplicatedPair> {
  async function setStandbyNames(server: SqlServer, names: string): Promise<void> {
    await server.sql(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
    await server.sql('SELECT pg_reload_conf()');
  }
  const replication: Replication = {
    startPrimary: () => startPostgres(extraArgs),
    startReplica: ({ service }, port) => startPostgres(extraArgs, { port, standbyOf: service }),
    async catchUp(primary, standby) {
      const position = await primary.sql('SELECT pg_current_wal_flush_lsn()');
      await untilAnswer(standby, `SELECT pg_last_wal_replay_lsn() >= '${position}'`, /t/);
    },
    async requireReplica(primary) {
      await setStandbyNames(primary, '*');
      await untilAnswer(primary, 'SELECT sync_state FROM pg_stat_replication', /^sync/);
    },
    async promote(standby) {
      await setStandbyNames(standby, '');
      await standby.sql('SELECT pg_promote()');
    },
    async switchOver(primary, standby) {
      await primary.service.program.stop('SIGINT'); // A fast shutdown, which sends the standby all of the log.
      await replication.promote(standby);
      return replication.startReplica(standby, primary.service.port);
    },
  };
  return startPair(replication, '?targetServerType=primary');
}

export interface GaleraCluster extends SqlTopology {
  /** The settings of `createDatabase`, with the server at `index` first in the URL. */
  preferring(properties: Properties, index: number): Properties;
  /** Resolves when every server is in the cluster and has applied all that was committed. */
  settled(): Promise<void>;
}

/** MariaDB servers that all take writes. With three, one may be stopped and started again. `sql` runs on the first. */
export async function startGalera({ nodes = 3, extraArgs = [] as readonly string[] } = {}): Promise<GaleraCluster> {
  const groupPorts = await Promise.all(Array.from({ length: nodes }, freePort));
  const servers: SqlServer[] = [];
  for (const [index, groupPort] of groupPorts.entries()) {
    const provider = [
      `gmcast.listen_addr=tcp://127.0.0.1:${groupPort}`,
      `ist.recv_addr=127.0.0.1:${await freePort()}`,
      'ist.recv_bind=127.0.0.1',
      'gcache.size=32M',
    ];
    const args = [
      '--wsrep-on',
      `--wsrep-provider=${GALERA_PROVIDER}`,
      `--wsrep-provider-options=${provider.join(';')}`,
      `--wsrep-cluster-address=gcomm://${groupPorts.map((port) => `127.0.0.1:${port}`).join()}`,
      `--wsrep-node-address=127.0.0.1:${groupPort}`,
      `--wsrep-node-name=node${index}`,
      `--wsrep-sst-receive-address=127.0.0.1:${await freePort()}`,
      '--binlog-format=ROW',
      '--innodb-autoinc-lock-mode=2',
      '--innodb-log-file-size=16M',
      ...extraArgs,
    ];
    // A server that joins is filled by an rsync daemon, which gives up its rights when it runs as root.
    const owner = unprivileged('mysql');
    servers.push(await startMariaDb(args, { owner, firstArgs: index === 0 ? ['--wsrep-new-cluster'] : [] }));
  }
  const [first] = servers as [SqlServer];
  const preferring = (properties: Properties, index: number): Properties =>
    withPorts(properties, ...portsOf([...servers.slice(index), ...servers.slice(0, index)]));
  async function settled(): Promise<void> {
    for (const server of servers) {
      await untilAnswer(server, "SHOW STATUS LIKE 'wsrep_local_state_comment'", /Synced/);
      await server.sql('SET wsrep_sync_wait = 1; SELECT 1');
    }
  }
  await settled();
  return {
    servers,
    sql: first.sql,
    async createDatabase(name) {
      const properties = await first.createDatabase(name);
      await settled();
      return preferring(properties, 0);
    },
    preferring,
    settled,
    stop: () => stopAll(servers),
  };
}

/** PgBouncer in transaction mode before `postgres`. `service` is the pooler; `sql` goes straight to the database. */
export async function startPgBouncer(postgres: SqlServer, settings: Properties = {}): Promise<SqlServer> {
  const [dir, port] = [scratchFolder('pgbouncer'), await freePort()];
  const [file, users] = [join(dir, 'pgbouncer.ini'), join(dir, 'users.txt')];
  const all = {
    listen_addr: '127.0.0.1',
    listen_port: port,
    unix_socket_dir: '',
    pool_mode: 'transaction',
    auth_type: 'scram-sha-256',
    auth_file: users,
    ignore_startup_parameters: 'extra_float_digits', // The JDBC driver sends it.
    ...settings,
  };
  const lines = Object.entries(all).map(([key, value]) => `${key} = ${value}\n`);
  writeFileSync(file, `[databases]\n* = host=127.0.0.1 port=${postgres.service.port}\n[pgbouncer]\n${lines.join('')}`);
  writeFileSync(users, `"${ACCOUNT.user}" "${ACCOUNT.password}"\n`);
  chmodSync(dir, 0o755);
  const launch = (): Program =>
    new Program(findProgram('pgbouncer') ?? 'pgbouncer', [file], { ...unprivileged('postgres'), cwd: dir });
  return {
    service: await new Service(port, dir, launch, /process up/).start(),
    sql: postgres.sql,
    createDatabase: async (name) => withPorts(await postgres.createDatabase(name), port),
  };
}
