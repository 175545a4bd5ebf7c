// A logged-in connection to MySQL or MariaDB: its settings, and what the server's errors mean.

import type { Socket } from 'node:net';
import type { Connection, QueryError } from 'mysql2';
import { type Failure, failureOf, SqlFailure } from '../failure.js';
import type { Dialing, LockingSelect, Purpose, ServerFacts, Session } from '../flavour.js';
import { type Rows, type Send, STATEMENT_CHARS, textOf } from '../statements.js';

const QUERY_SECONDS = 30;
const IDLE_TRANSACTION_SECONDS = 3;
/** MySQL has no timeout for idle transactions alone. The one for idle sessions stands in, and an idle lane pings. */
const IDLE_SESSION_SECONDS = 5;
const KEEP_ALIVE_MS = 3000;

// Outside stored programs, which need rights of their own, only an overflow can raise an error on a condition. The two
// overflow different types, by which their errors are told apart.
export const failIf = (condition: string): string => `~0 + ((${condition}) IS NOT FALSE)`;
/** An account with SUPER may write despite `read_only`, so the server's own check is not enough. */
export const FAIL_IF_READ_ONLY = `EXP(710 * (CONCAT(@@global.read_only) NOT IN ('0', 'OFF')))`;
const OUT_OF_RANGE = 1690;

/** By error number, which MySQL and MariaDB share below 1900. */
const FAILURES: Readonly<Partial<Record<Failure, readonly number[]>>> = {
  race: [1020, 1062, 1213, 1586, 3101],
  'lock-wait': [3572],
  'long-lock-wait': [1205, 3024],
  schema: [1054, 1146, 1175, 1176, 1364, 1412],
  misfit: [1267, 1270, 1271, 1366, 1406, 3988],
  'bad-value': [1118, 1197, 1644, 1705, 3819],
  // Not ready, shutting down, denied, read-only, the disk is full, or the session was killed.
  outage: [1021, 1036, 1044, 1045, 1047, 1053, 1142, 1143, 1223, 1290, 1317, 1665, 1792, 1836, 1927, 4031],
};

function failureFrom({ errno = 0, sqlState = '', fatal, code, message }: QueryError, isMariaDb: boolean): SqlFailure {
  if (errno === OUT_OF_RANGE && message.includes('DOUBLE'))
    return new SqlFailure('outage', 'the database is read-only');
  if (errno === OUT_OF_RANGE) return new SqlFailure('stale', 'the tables were not as expected');
  let failure = Object.entries(FAILURES).find(([, numbers]) => numbers.includes(errno))?.[0] as Failure | undefined;
  if (failure === 'long-lock-wait' && isMariaDb) failure = 'lock-wait';
  if (fatal || sqlState === '' || sqlState.startsWith('08')) failure = 'outage';
  return new SqlFailure(failure ?? (/^2[23]/.test(sqlState) ? 'bad-value' : 'declined'), message, code);
}

type Variables = ReadonlyMap<string, string>;

const FACTS = [
  ...['version', 'server_id', 'server_uuid', 'read_only', 'innodb_read_only', 'max_allowed_packet', 'log_bin'],
  ...['binlog_format', 'innodb_flush_log_at_trx_commit', 'wsrep_on', 'wsrep_provider'],
  ...['group_replication_group_name', 'group_replication_single_primary_mode'],
];

const isOn = (value: string | undefined): boolean => value !== undefined && !/^(0|OFF|)$/.test(value);
const isGalera = (variables: Variables): boolean =>
  isOn(variables.get('wsrep_on')) && variables.get('wsrep_provider') !== 'none';
const isMultiPrimaryGroup = (variables: Variables): boolean =>
  isOn(variables.get('group_replication_group_name')) && !isOn(variables.get('group_replication_single_primary_mode'));
/** Such a server refuses writes at READ COMMITTED. */
const logsStatements = (variables: Variables): boolean =>
  isOn(variables.get('log_bin')) && variables.get('binlog_format') === 'STATEMENT';

/** Not every relative of MySQL has each of these. A DBA may have changed the default of any. */
function tuningFor(purpose: Purpose, isMariaDb: boolean): Record<string, number> {
  const always = {
    completion_type: 0,
    sql_safe_updates: 0,
    sql_big_selects: 1,
  };
  if (purpose !== 'flush') {
    const limits = { max_statement_time: QUERY_SECONDS, max_execution_time: QUERY_SECONDS * 1000 };
    return { ...always, ...limits, innodb_lock_wait_timeout: 2 };
  }
  return {
    ...always,
    // A flush does not wait for a row: one second is the least that MySQL allows.
    innodb_lock_wait_timeout: isMariaDb ? 0 : 1,
    net_read_timeout: IDLE_TRANSACTION_SECONDS,
    net_write_timeout: IDLE_TRANSACTION_SECONDS,
    eq_range_index_dive_limit: 1,
    idle_transaction_timeout: IDLE_TRANSACTION_SECONDS,
  };
}

function factsOf(variables: Variables, keepAliveMs: number | undefined): ServerFacts {
  const version = variables.get('version') ?? '';
  const sync = variables.get('innodb_flush_log_at_trx_commit') ?? '';
  return {
    identity: `${variables.get('server_id')} ${variables.get('server_uuid') ?? ''}`,
    version: version.includes('MariaDB') ? `MariaDB ${version.split('-')[0]}` : `MySQL ${version}`,
    isReadOnly: isOn(variables.get('read_only')) || isOn(variables.get('innodb_read_only')),
    isMultiPrimary: isGalera(variables) || isMultiPrimaryGroup(variables),
    allowsLanes: !logsStatements(variables),
    keepAliveMs,
    risks: /^[02]$/.test(sync) ? [`innodb_flush_log_at_trx_commit=${sync}`] : [],
  };
}

/** MySQL has NOWAIT and SKIP LOCKED from 8.0. `mariaDbRelease` is like 1003 for 10.3. */
function isRecent(version: string, mariaDbRelease: number): boolean {
  const [major = 0, minor = 0] = version.split('.').map((part) => Number.parseInt(part, 10));
  return version.includes('MariaDB') ? major * 100 + minor >= mariaDbRelease : major >= 8;
}

const lockAtOnce: LockingSelect = (outputs, _columns, from) => `SELECT ${outputs} ${from} FOR UPDATE NOWAIT`;
/** Without NOWAIT, MySQL gives up by the hint. MariaDB takes that for a comment. */
const lockSoon: LockingSelect = (outputs, _columns, from) =>
  `SELECT /*+ MAX_EXECUTION_TIME(200) */ ${outputs} ${from} FOR UPDATE`;
/** With the session's timeout of 0, MariaDB would fail the transaction when it skips a row. */
const lockFree: LockingSelect = (outputs, _columns, from) =>
  `/*M! SET STATEMENT innodb_lock_wait_timeout = 1 FOR */ SELECT ${outputs} ${from} FOR UPDATE SKIP LOCKED`;

/** All together if the server takes that, and otherwise each that it does. */
async function setWhatItTakes(send: Send, settings: readonly string[]): Promise<void> {
  const isTaken = (some: readonly string[]): Promise<boolean> =>
    send([`SET SESSION ${some.join()}`]).then(
      () => true,
      (error) => (failureOf(error) === 'outage' ? Promise.reject(error) : false),
    );
  if (settings.length === 0 || (await isTaken(settings))) return;
  for (const setting of settings) await isTaken([setting]);
}

/**
 * Galera rolls a transaction back when another server's write meets it. Between two statements of one query, MariaDB
 * does so with no error: the later statements commit one by one, and the COMMIT succeeds.
 */
const oneByOne =
  (send: Send): Send =>
  async (statements) => {
    const results: Rows[] = [];
    for (const statement of statements) results.push(...(await send([statement])));
    return results;
  };

export async function startSession(connection: Connection, socket: Socket, dialing: Dialing): Promise<Session> {
  const { target, purpose } = dialing;
  let [packetBytesMax, isMariaDb] = [Number.POSITIVE_INFINITY, false];
  const send: Send = (statements) =>
    new Promise((resolve, reject) => {
      const text = statements.join(';');
      // The server would hang up, and the cause be lost.
      if (text.length > STATEMENT_CHARS && Buffer.byteLength(text) + 16 > packetBytesMax) {
        throw new SqlFailure('bad-value', `a value is too large for the database's max_allowed_packet`);
      }
      connection.query(text, (error, result) => {
        if (error) return reject(failureFrom(error, isMariaDb));
        const results = (statements.length === 1 ? [result] : result) as unknown[];
        resolve(results.map((rows) => (Array.isArray(rows) ? (rows as Rows) : [])));
      });
    });

  const names = [...FACTS, ...Object.keys({ ...tuningFor('flush', true), ...tuningFor('query', true) })];
  const setUp = await send([
    ...target.settings.map(([name, value]) => `SET ${name.startsWith('@') ? '' : 'SESSION '}${name} = ${value}`),
    // A server may be set to ignore the character set of the handshake.
    'SET NAMES utf8mb4',
    `SET SESSION sql_mode = 'STRICT_TRANS_TABLES', autocommit = 1, sql_select_limit = 18446744073709551615`,
    `SHOW VARIABLES WHERE Variable_name IN (${names.map((name) => `'${name}'`)})`,
  ]);
  const variables = new Map(setUp.at(-1)?.map(([name, value]) => [textOf(name), textOf(value)]));
  packetBytesMax = Number(variables.get('max_allowed_packet'));
  const version = variables.get('version') ?? '';
  isMariaDb = version.includes('MariaDB');
  const [idleLimit, idleSeconds] = variables.has('idle_transaction_timeout')
    ? ['idle_transaction_timeout', IDLE_TRANSACTION_SECONDS]
    : ['wait_timeout', IDLE_SESSION_SECONDS];
  const pings = purpose === 'flush' && idleLimit === 'wait_timeout';
  await send([
    // No gap locks, and each statement sees what the one before it waited for. Flushes lock before they first read,
    // which gives them the latter at REPEATABLE READ too.
    `SET SESSION TRANSACTION ISOLATION LEVEL ${logsStatements(variables) ? 'REPEATABLE READ' : 'READ COMMITTED'}`,
    // Reads must see what was committed through the cluster's other servers.
    ...(isGalera(variables) && purpose !== 'survey' ? ['SET SESSION wsrep_sync_wait = 7'] : []),
    ...(isMultiPrimaryGroup(variables) ? [`SET SESSION group_replication_consistency = 'BEFORE'`] : []),
  ]);
  const tuning = Object.entries(tuningFor(purpose, isMariaDb)).filter(([name]) => variables.has(name));
  if (pings) tuning.push([idleLimit, idleSeconds]);
  await setWhatItTakes(
    send,
    tuning.map(([name, value]) => `${name} = ${value}`),
  );

  const allowSilence = (extraSeconds: number): string => `SET SESSION ${idleLimit} = ${idleSeconds + extraSeconds}`;
  const server = factsOf(variables, pings ? KEEP_ALIVE_MS : undefined);
  const run = server.isMultiPrimary ? oneByOne(send) : send;
  return {
    server,
    send: purpose === 'query' ? async (all) => (await run([`SELECT ${FAIL_IF_READ_ONLY}`, ...all])).slice(1) : run,
    begin: (extraSeconds) => (extraSeconds ? [allowSilence(extraSeconds), 'BEGIN'] : ['BEGIN']),
    finish: (how, extraSeconds) => (extraSeconds ? [how, allowSilence(0)] : [how]),
    selectLocking: isRecent(version, 1003) ? lockAtOnce : lockSoon,
    selectLockingFree: isRecent(version, 1006) && !server.isMultiPrimary ? lockFree : undefined,
    end: () => connection.end(() => socket.destroy()),
  };
}
