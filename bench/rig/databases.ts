// Throwaway MariaDB, PostgreSQL and Redis servers on loopback, from the programs installed on this machine.

import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync, statSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import type { Properties } from './coordinators.js';
import { cachedFolder, scratchFolder } from './paths.js';
import { findProgram, freePort, Program, run } from './programs.js';

export const ACCOUNT = { user: 'seata', password: 'seata-test' };

/** A server that can be stopped and started again on the same port and data. */
export class Service {
  program!: Program;

  constructor(
    readonly port: number,
    readonly dir: string,
    private readonly launch: () => Program,
    private readonly ready: RegExp,
    /** The signal that ends it abruptly, children included. */
    private readonly crashSignal: NodeJS.Signals = 'SIGKILL',
  ) {}

  async start(): Promise<this> {
    this.program = this.launch();
    await this.program.waitFor(this.ready);
    return this;
  }

  async stop(): Promise<void> {
    await this.program.stop(this.crashSignal);
  }
}

export interface SqlServer {
  readonly service: Service;
  /** Runs statements as the administrator, and returns the rows as tab-separated lines. */
  sql(statements: string, database?: string): Promise<string>;
  /** Creates a database that `ACCOUNT` owns, and returns the settings that point a coordinator at it. */
  createDatabase(name: string): Promise<Properties>;
}

/** What a topology needs to say about one of its servers. */
export interface MemberOptions {
  /** To take the place of a server that is gone. */
  readonly port?: number;
}

export const storeProperties = (url: string): Properties => {
  const isMySql = url.startsWith('jdbc:mysql:');
  return {
    'store.mode': 'db',
    'store.db.datasource': 'druid',
    'store.db.dbType': isMySql ? 'mysql' : 'postgresql',
    'store.db.driverClassName': isMySql ? 'com.mysql.cj.jdbc.Driver' : 'org.postgresql.Driver',
    'store.db.url': url,
    'store.db.user': ACCOUNT.user,
    'store.db.password': ACCOUNT.password,
  };
};

/** The same settings, with these loopback ports as the hosts of the JDBC URL. */
export const withPorts = (properties: Properties, ...ports: readonly number[]): Properties => ({
  ...properties,
  'store.db.url': `${properties['store.db.url']}`.replace(
    /\/\/[^/]*/,
    `//${ports.map((port) => `127.0.0.1:${port}`).join()}`,
  ),
});

/** The same settings, with `query` in place of the JDBC URL's options. */
export const withUrlOptions = (properties: Properties, query: string): Properties => ({
  ...properties,
  'store.db.url': `${`${properties['store.db.url']}`.split('?')[0]}?${query}`,
});

/** Who runs a server that must not run as root: its package's account if we are root, and otherwise we do. */
export function unprivileged(account: string): { uid: number; gid: number } | undefined {
  const idOf = (flag: string): number => Number(execFileSync('id', [flag, account], { encoding: 'utf8' }));
  return process.getuid?.() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
}

/** Copies an empty data folder to `data`. Initialising takes seconds, so it is done once for each build of `server`. */
export async function copyEmptyData(
  name: string,
  server: string,
  data: string,
  initialise: (data: string, tmpdir: string) => Promise<unknown>,
): Promise<void> {
  const cached = await cachedFolder(`empty-${name}-${Math.floor(statSync(server).mtimeMs / 1000)}`, (folder) =>
    initialise(join(folder, 'data'), scratchFolder('initialise')),
  );
  await run('cp', ['-R', join(cached, 'data'), data]);
}

/** `createDatabase` for a server of the MySQL family. */
export const mySqlDatabases =
  (sql: SqlServer['sql'], port: number, urlOptions: string): SqlServer['createDatabase'] =>
  async (name) => {
    await sql(`CREATE DATABASE ${name}; GRANT ALL ON ${name}.* TO ${ACCOUNT.user}`);
    return storeProperties(`jdbc:mysql://127.0.0.1:${port}/${name}?${urlOptions}`);
  };

interface MariaDbOptions extends MemberOptions {
  /** Left out when the server is started again. */
  readonly firstArgs?: readonly string[];
  readonly owner?: { uid: number; gid: number };
}

export async function startMariaDb(
  extraArgs: readonly string[] = [],
  options: MariaDbOptions = {},
): Promise<SqlServer> {
  const { port = await freePort(), owner } = options;
  const dir = scratchFolder('mariadb');
  const server = findProgram('mariadbd') ?? 'mariadbd';
  const socket = `--socket=${join(dir, 'socket')}`;
  const common = (data: string, tmpdir: string): string[] => [
    '--no-defaults',
    `--datadir=${data}`,
    `--tmpdir=${tmpdir}`,
    `--user=${userInfo().username}`, // Only root is affected by it.
  ];
  await copyEmptyData('mariadb', server, join(dir, 'data'), (data, tmpdir) =>
    run('mariadb-install-db', [...common(data, tmpdir), '--auth-root-authentication-method=normal', '--skip-test-db']),
  );
  if (owner) await run('chown', ['-R', `${owner.uid}:${owner.gid}`, dir]);
  const args = [...common(join(dir, 'data'), dir), socket, `--port=${port}`, '--bind-address=127.0.0.1'];
  const tuning = ['--skip-name-resolve', '--character-set-server=utf8mb4', '--max-connections=500', ...extraArgs];
  const firstArgs = [...(options.firstArgs ?? [])];
  const launch = (): Program =>
    new Program(server, [...args, ...tuning, ...firstArgs.splice(0)], { ...owner, cwd: dir });
  const service = await new Service(port, dir, launch, /ready for connections/).start();
  const client = ['--no-defaults', socket, '-uroot', '-NB', '--default-character-set=utf8mb4'];
  const sql = async (statements: string, database = 'mysql'): Promise<string> =>
    (await run('mariadb', [...client, '-e', statements, database])).trim();
  await sql(`SET sql_log_bin = 0; CREATE USER IF NOT EXISTS ${ACCOUNT.user} IDENTIFIED BY '${ACCOUNT.password}'`);
  return { service, sql, createDatabase: mySqlDatabases(sql, port, 'rewriteBatchedStatements=true&useSSL=false') };
}

/** Debian keeps PostgreSQL's server programs off the PATH. */
export function findPostgres(name: string): string | undefined {
  const root = '/usr/lib/postgresql';
  const versions = existsSync(root) ? readdirSync(root).sort().reverse() : [];
  return findProgram(name, ...versions.map((version) => join(root, version, 'bin')));
}

/** With `standbyOf`, the new server is a copy of that one and streams from it. */
export async function startPostgres(
  extraArgs: readonly string[] = [],
  { port: givenPort, standbyOf }: MemberOptions & { standbyOf?: Service } = {},
): Promise<SqlServer> {
  const [dir, port] = [scratchFolder('postgres'), givenPort ?? (await freePort())];
  const owner = unprivileged('postgres');
  if (owner) chownSync(dir, owner.uid, owner.gid);
  const [data, options] = [join(dir, 'data'), { ...owner, cwd: dir }];
  const program = (name: string): string => findPostgres(name) ?? name;
  const asAdministrator = (to: Pick<Service, 'dir' | 'port'>) => ['-h', to.dir, '-p', `${to.port}`, '-U', 'postgres'];
  if (standbyOf) {
    await run(program('pg_basebackup'), [...asAdministrator(standbyOf), '-D', data, '-RN', '-c', 'fast'], options);
  } else {
    const auth = ['--auth-local=trust', '--auth-host=scram-sha-256'];
    await run(program('initdb'), ['-D', data, '-U', 'postgres', '-E', 'UTF8', '--locale=C', '-N', ...auth], options);
  }
  const args = ['-D', data, '-h', '127.0.0.1', '-p', `${port}`, '-k', dir, '-N', '300', ...extraArgs];
  const launch = (): Program => new Program(program('postgres'), args, options);
  const service = await new Service(port, dir, launch, /ready to accept (read.only )?connections/, 'SIGQUIT').start();
  const client = [...asAdministrator(service), '-XqAt', '-F', '\t', '-v', 'ON_ERROR_STOP=1'];
  const sql = async (statements: string, database = 'postgres'): Promise<string> =>
    (await run(program('psql'), [...client, '-c', statements, database])).trim();
  if (!standbyOf) await sql(`CREATE USER ${ACCOUNT.user} PASSWORD '${ACCOUNT.password}'`);
  return {
    service,
    sql,
    async createDatabase(name) {
      await sql(`CREATE DATABASE ${name} OWNER ${ACCOUNT.user}`);
      return storeProperties(`jdbc:postgresql://127.0.0.1:${port}/${name}`);
    },
  };
}

/** With an append-only file. `extraArgs` come last, and so override. */
export async function startRedis(extraArgs: readonly string[] = []): Promise<Service> {
  const [dir, port] = [scratchFolder('redis'), await freePort()];
  const args = ['--port', `${port}`, '--bind', '127.0.0.1', '--dir', dir, '--save', '', '--appendonly', 'yes'];
  return new Service(port, dir, () => new Program('redis-server', [...args, ...extraArgs]), /Ready to accept/).start();
}

export const redisProperties = ({ port }: Service, database = 0): Properties => ({
  'store.mode': 'redis',
  'store.redis.mode': 'single',
  'store.redis.single.host': '127.0.0.1',
  'store.redis.single.port': port,
  'store.redis.database': database,
});
