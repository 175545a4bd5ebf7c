// Throwaway servers of MySQL itself, from the conda-forge builds that `.ci/run` installs. They keep their defaults:
// the login method and, from 8.0, the binary log and TLS with a self-signed certificate.

import { existsSync, rmSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { ACCOUNT, copyEmptyData, type MemberOptions, mySqlDatabases, Service, type SqlServer } from './databases.js';
import { SERVERS, scratchFolder } from './paths.js';
import { freePort, Program, run } from './programs.js';

export type MySqlVersion = '5.7' | '8.0' | '9';

/** The options of the JDBC URL in Seata's sample configuration. */
export const STOCK_URL_OPTIONS = 'useUnicode=true&rewriteBatchedStatements=true';
/** What most operators of MySQL 8 write instead. */
export const PLAIN_URL_OPTIONS = 'rewriteBatchedStatements=true&useSSL=false&allowPublicKeyRetrieval=true';

const prefixOf = (version: MySqlVersion): string => join(SERVERS, `mysql-${version}`);
const serverOf = (version: MySqlVersion): string => join(prefixOf(version), 'bin/mysqld');
export const hasMySql = (version: MySqlVersion): boolean => existsSync(serverOf(version));

/** Prints rows as the `mysql -NB` client does, which the builds of 8.0 and 9 lack. */
async function runStatements(socketPath: string, statements: string, database: string): Promise<string> {
  const { createConnection } = await import('mysql2/promise');
  const connection = await createConnection({
    socketPath,
    database,
    user: 'root',
    multipleStatements: true,
    rowsAsArray: true,
    typeCast: (field) => field.string('utf8') ?? 'NULL',
  });
  const linesOf = (result: unknown): string[] => {
    if (!Array.isArray(result)) return [];
    return typeof result[0] === 'string' ? [result.join('\t')] : result.flatMap(linesOf);
  };
  try {
    const [results] = await connection.query(statements);
    return linesOf(results).join('\n').trim();
  } finally {
    await connection.end();
  }
}

/** Its `createDatabase` gives the stock URL. */
export async function startMySql(
  version: MySqlVersion,
  extraArgs: readonly string[] = [],
  options: MemberOptions = {},
): Promise<SqlServer> {
  const { port = await freePort() } = options;
  const dir = scratchFolder('mysql');
  const [server, socket] = [serverOf(version), join(dir, 'socket')];
  const common = (data: string, tmpdir: string): string[] => [
    '--no-defaults',
    `--basedir=${prefixOf(version)}`,
    ...(version === '5.7' ? [`--lc-messages-dir=${join(prefixOf(version), 'share/mysql')}`] : []),
    `--datadir=${data}`,
    `--tmpdir=${tmpdir}`,
    `--user=${userInfo().username}`,
    '--secure-file-priv=NULL',
  ];
  // MySQL 8 fixes this option when it initialises a data folder.
  const casing = extraArgs.filter((argument) => /^--lower.case.table.names=1$/.test(argument));
  const name = `mysql-${version}${casing.length > 0 ? '-lower-case' : ''}`;
  await copyEmptyData(name, server, join(dir, 'data'), async (data, tmpdir) => {
    await run(server, [...common(data, tmpdir), ...casing, '--initialize-insecure']);
    rmSync(join(data, 'auto.cnf')); // Each copy makes its own server UUID.
  });
  const network = [`--socket=${socket}`, `--port=${port}`, '--bind-address=127.0.0.1', '--loose-mysqlx=OFF'];
  const tuning = ['--skip-name-resolve', '--max-connections=500', ...extraArgs];
  const launch = (): Program => new Program(server, [...common(join(dir, 'data'), dir), ...network, ...tuning]);
  const service = await new Service(port, dir, launch, /mysqld: ready for connections/).start();
  const sql = (statements: string, database = 'mysql'): Promise<string> => runStatements(socket, statements, database);
  await sql(`SET sql_log_bin = 0; CREATE USER ${ACCOUNT.user} IDENTIFIED BY '${ACCOUNT.password}'`);
  return { service, sql, createDatabase: mySqlDatabases(sql, port, STOCK_URL_OPTIONS) };
}
