// Throwaway MariaDB, PostgreSQL and Redis servers on loopback, from the programs installed on this machine.

import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import type { Properties } from './coordinators.js';
import { scratchFolder } from './paths.js';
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

const storeProperties = (dbType: string, driver: string, url: string): Properties => ({
  'store.mode': 'db',
  'store.db.datasource': 'druid',
  'store.db.dbType': dbType,
  'store.db.driverClassName': driver,
  'store.db.url': url,
  'store.db.user': ACCOUNT.user,
  'store.db.password': ACCOUNT.password,
});

export async function startMariaDb(extraArgs: readonly string[] = []): Promise<SqlServer> {
  const [dir, port] = [scratchFolder('mariadb'), await freePort()];
  const socket = `--socket=${join(dir, 'socket')}`;
  const common = [
    '--no-defaults',
    `--datadir=${join(dir, 'data')}`,
    `--tmpdir=${dir}`,
    `--user=${userInfo().username}`,
  ];
  await run('mariadb-install-db', [...common, '--auth-root-authentication-method=normal', '--skip-test-db']);
  const args = [...common, socket, `--port=${port}`, '--bind-address=127.0.0.1', '--skip-name-resolve'];
  const tuning = ['--character-set-server=utf8mb4', '--max-connections=500', ...extraArgs];
  const launch = (): Program => new Program(findProgram('mariadbd') ?? 'mariadbd', [...args, ...tuning]);
  const service = await new Service(port, dir, launch, /ready for connections/).start();
  const client = ['--no-defaults', socket, '-uroot', '-NB', '--default-character-set=utf8mb4'];
  const sql = async (statements: string, database = 'mysql'): Promise<string> =>
    (await run('mariadb', [...client, '-e', statements, database])).trim();
  await sql(`CREATE USER ${ACCOUNT.user} IDENTIFIED BY '${ACCOUNT.password}'`);
  return {
    service,
    sql,
    async createDatabase(name) {
      await sql(`CREATE DATABASE ${name}; GRANT ALL ON ${name}.* TO ${ACCOUNT.user}`);
      const url = `jdbc:mysql://127.0.0.1:${port}/${name}?rewriteBatchedStatements=true&useSSL=false`;
      return storeProperties('mysql', 'com.mysql.cj.jdbc.Driver', url);
    },
  };
}

/** Debian keeps PostgreSQL's server programs off the PATH. */
export function findPostgres(name: string): string | undefined {
  const root = '/usr/lib/postgresql';
  const versions = existsSync(root) ? readdirSync(root).sort().reverse() : [];
  return findProgram(name, ...versions.map((version) => join(root, version, 'bin')));
}

export async function startPostgres(extraArgs: readonly string[] = []): Promise<SqlServer> {
  const [dir, port] = [scratchFolder('postgres'), await freePort()];
  const idOf = (flag: string): number => Number(execFileSync('id', [flag, 'postgres'], { encoding: 'utf8' }));
  // PostgreSQL refuses to run as root.
  const owner = process.getuid?.() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
  if (owner) chownSync(dir, owner.uid, owner.gid);
  const [data, options] = [join(dir, 'data'), { ...owner, cwd: dir }];
  const program = (name: string): string => findPostgres(name) ?? name;
  const auth = ['--auth-local=trust', '--auth-host=scram-sha-256'];
  await run(program('initdb'), ['-D', data, '-U', 'postgres', '-E', 'UTF8', '--locale=C', '-N', ...auth], options);
  const args = ['-D', data, '-h', '127.0.0.1', '-p', `${port}`, '-k', dir, '-N', '300', ...extraArgs];
  const launch = (): Program => new Program(program('postgres'), args, options);
  const service = await new Service(port, dir, launch, /ready to accept connections/, 'SIGQUIT').start();
  const client = ['-h', dir, '-p', `${port}`, '-U', 'postgres', '-XqAt', '-F', '\t', '-v', 'ON_ERROR_STOP=1'];
  const sql = async (statements: string, database = 'postgres'): Promise<string> =>
    (await run(program('psql'), [...client, '-c', statements, database])).trim();
  await sql(`CREATE USER ${ACCOUNT.user} PASSWORD '${ACCOUNT.password}'`);
  return {
    service,
    sql,
    async createDatabase(name) {
      await sql(`CREATE DATABASE ${name} OWNER ${ACCOUNT.user}`);
      return storeProperties('postgresql', 'org.postgresql.Driver', `jdbc:postgresql://127.0.0.1:${port}/${name}`);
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
