// A connection to PostgreSQL. It keeps no setting beyond a transaction, so a pooler may pass it among its clients.

import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import pg from 'pg';
import { causeOf } from '../../base/runtime.js';
import { codeOf, type Failure, failureOf, SqlFailure } from '../failure.js';
import { type Dialing, type LockingSelect, OTHER_TLS, type Purpose, type Session } from '../flavour.js';
import { connectSocket } from '../servers/sockets.js';
import { askThrough, type Send, textOf } from '../statements.js';
import { protocolsOf, type Tls } from '../tls.js';
import { quote } from './quoting.js';

const IDLE_TRANSACTION_SECONDS = 3;

// Outside stored programs, only an impossible value can raise an error on a condition. The two raise different ones.
export const failIf = (condition: string): string => `1 / ((${condition}) IS FALSE)::int`;
export const FAIL_IF_READ_ONLY = `ln((current_setting('transaction_read_only') = 'off')::int)`;
const [DIVISION_BY_ZERO, BAD_LOGARITHM] = ['22012', '2201E'];

/** By SQLSTATE. The first that matches counts. */
const FAILURES: readonly [RegExp, Failure][] = [
  [/^(23505|40001|40P01)/, 'race'],
  [/^55P03/, 'lock-wait'],
  [/^(42P01|42703|42883|42804)/, 'schema'],
  [/^22001/, 'misfit'],
  [/^(22|23|54|P0)/, 'bad-value'],
  // The connection, read-only or aborted transactions, rights, resources, shutdowns and I/O.
  [/^(08|25|28|42501|53[13]00|57P|58)/, 'outage'],
];

function failureFrom(error: unknown): SqlFailure {
  const code = codeOf(error);
  if (code === DIVISION_BY_ZERO) return new SqlFailure('stale', 'the tables were not as expected');
  if (code === BAD_LOGARITHM) return new SqlFailure('outage', 'the database is read-only');
  const isAnswer = error instanceof pg.DatabaseError && !/FATAL|PANIC/.test(error.severity ?? '');
  const failure = isAnswer ? (FAILURES.find(([pattern]) => pattern.test(code))?.[1] ?? 'declined') : 'outage';
  return new SqlFailure(failure, causeOf(error), code);
}

type Setting = readonly [name: string, value: string];

function tuningFor(purpose: Purpose): Setting[] {
  const always: Setting[] = [
    // As the JDBC driver does, so that timestamps agree with those of a Java TC beside this node.
    ['TimeZone', Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC'],
    ['jit', 'off'],
  ];
  if (purpose !== 'flush') return [...always, ['statement_timeout', '30s'], ['lock_timeout', '2s']];
  return [
    ...always,
    ['lock_timeout', '100ms'],
    ['idle_in_transaction_session_timeout', `${IDLE_TRANSACTION_SECONDS}s`],
    // A node that stops reading in the middle of a result is cut off too.
    ['tcp_user_timeout', '4s'],
    // The tables swing between empty and large faster than their statistics, and a plain index scan is what lets the
    // server forget dead rows.
    ['enable_seqscan', 'off'],
    ['enable_bitmapscan', 'off'],
  ];
}

const setLocally = (settings: readonly Setting[]): string =>
  `SELECT ${settings.map(([name, value]) => `set_config(${quote(name)}, ${quote(value)}, true)`)}`;

/** Those that the server takes: an older one lacks some, and one may not know the zone. */
async function thoseTaken(send: Send, settings: readonly Setting[]): Promise<readonly Setting[]> {
  const isTaken = (some: readonly Setting[]): Promise<boolean> =>
    send([setLocally(some)]).then(
      () => true,
      (error) => (failureOf(error) === 'outage' && codeOf(error) !== '42501' ? Promise.reject(error) : false),
    );
  if (await isTaken(settings)) return settings;
  const taken: Setting[] = [];
  for (const setting of settings) if (await isTaken([setting])) taken.push(setting);
  return taken;
}

/** Puts `prelude` at the start of each transaction. Statements that are sent together are one, unless they say BEGIN. */
function withPrelude(send: Send, prelude: string): Send {
  let isInTransaction = false;
  return async (statements) => {
    const [first = ''] = statements;
    const needsPrelude = !isInTransaction && !/^(VACUUM|ROLLBACK)/.test(first);
    const at = first.startsWith('BEGIN') ? 1 : 0;
    isInTransaction = (isInTransaction || at === 1) && !/^(COMMIT|ROLLBACK)$/.test(statements.at(-1) ?? '');
    return needsPrelude ? (await send(statements.toSpliced(at, 0, prelude))).toSpliced(at, 1) : send(statements);
  };
}

const sslOf = (tls: Tls): ConnectionOptions => ({
  ...tls.files,
  ...protocolsOf(tls),
  rejectUnauthorized: tls.checksIssuer,
  ...(tls.checksHost ? {} : { checkServerIdentity: () => undefined }),
});

const asText = (text: string): string => text;

async function logIn(socket: Socket, { target, address, tls }: Dialing): Promise<pg.Client> {
  const { database, user, password, applicationName } = target;
  const connectPlainly = socket.connect.bind(socket);
  // pg connects the socket that it is given, and knows nothing of the URL's options for that.
  const stream = (): Socket =>
    Object.assign(socket, {
      connect: () => {
        Object.assign(socket, { connect: connectPlainly });
        connectSocket(socket, address, target).catch(() => {}); // pg hears of it through the socket.
        return socket;
      },
    });
  const client = new pg.Client({
    ...{ stream, ...address, database, user, password: () => password, application_name: applicationName },
    ssl: tls ? sslOf(tls) : false,
    types: { getTypeParser: () => asText } as pg.CustomTypesConfig,
  });
  client.on('error', () => socket.destroy());
  try {
    await client.connect();
    return client;
  } catch (error) {
    // 28000: pg_hba.conf may have a line for this account with TLS and none without, or the other way round.
    const mayBeTls = /^(28000|ERR_SSL_|EPROTO)/.test(codeOf(error)) || /does not support SSL/.test(causeOf(error));
    throw mayBeTls ? new SqlFailure('outage', causeOf(error), OTHER_TLS) : error;
  }
}

/** In a subquery, since FOR UPDATE cannot stand beside an aggregate. */
const lockingWith =
  (whenHeld: string): LockingSelect =>
  (outputs, columns, from) =>
    `SELECT ${outputs} FROM (SELECT ${columns} ${from} FOR UPDATE ${whenHeld}) locked`;

export async function connect(socket: Socket, dialing: Dialing): Promise<Session> {
  const client = await logIn(socket, dialing);
  const sendPlainly: Send = async (statements) => {
    try {
      const result = await client.query({ text: statements.join(';'), rowMode: 'array' });
      return [result].flat().map(({ rows }) => rows);
    } catch (error) {
      throw failureFrom(error);
    }
  };
  const tuning = await thoseTaken(sendPlainly, tuningFor(dialing.purpose));
  const send = withPrelude(sendPlainly, setLocally([...dialing.target.settings, ...tuning]));
  const [facts, risks = []] = await send([
    `SELECT current_setting('transaction_read_only'), current_setting('server_version')`,
    `SELECT name FROM pg_settings WHERE name IN ('fsync', 'synchronous_commit') AND setting = 'off'`,
  ]);
  const [readOnly, version = ''] = facts?.[0]?.map(textOf) ?? [];
  // Each promotion starts a timeline. A standby has none of its own, and not every relative of PostgreSQL tells.
  const timeline = await askThrough(send)(
    'SELECT CASE WHEN NOT pg_is_in_recovery() THEN left(pg_walfile_name(pg_current_wal_lsn()), 8) END',
  ).catch(() => []);
  return {
    server: {
      identity: textOf(timeline[0]?.[0]),
      version: `PostgreSQL ${version.split(' ')[0]}`,
      isReadOnly: readOnly === 'on',
      ...{ isMultiPrimary: false, allowsLanes: true, keepAliveMs: undefined },
      risks: risks.map(([name]) => `${name}=off`),
    },
    send,
    begin: (extraSeconds) => [
      'BEGIN ISOLATION LEVEL READ COMMITTED',
      ...(extraSeconds
        ? [setLocally([['idle_in_transaction_session_timeout', `${IDLE_TRANSACTION_SECONDS + extraSeconds}s`]])]
        : []),
    ],
    finish: (how) => [how],
    selectLocking: lockingWith('NOWAIT'),
    selectLockingFree: lockingWith('SKIP LOCKED'),
    end: () => void client.end().catch(() => {}),
  };
}
