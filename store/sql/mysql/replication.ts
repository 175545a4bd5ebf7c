// Whether a MySQL or MariaDB server is a replica. Nothing keeps one without `read_only` from taking writes, and most
// accounts may not ask for its status, so this gathers what any account can see.

import type { Flavour, Replication } from '../flavour.js';
import { type Ask, type Rows, textOf } from '../statements.js';
import { quote } from './quoting.js';

/** The rows of the first of these that the server knows and allows. */
async function firstAnswer(ask: Ask, statements: readonly string[]): Promise<Rows | undefined> {
  for (const statement of statements) {
    const rows = await ask(statement).catch(() => undefined);
    if (rows) return rows;
  }
  return undefined;
}

const valuesOf = async (ask: Ask, what: string, names: readonly string[]): Promise<Map<string, string>> =>
  new Map(
    (await ask(`SHOW GLOBAL ${what} WHERE Variable_name IN (${names.map(quote)})`)).map(([name, value]) => [
      textOf(name),
      textOf(value),
    ]),
  );

/** Waiting for a position that is long past gives NULL, unless the server is applying a binary log of that name. */
async function isApplying(ask: Ask, ownLogPath: string): Promise<boolean> {
  const logs = [...new Set([ownLogPath.replace(/^.*[/\\]/, ''), 'binlog', 'mysql-bin'])].filter(Boolean);
  const waits = (name: string): string => `SELECT ${logs.map((log) => `${name}(${quote(`${log}.000001`)}, 4, 1)`)}`;
  const rows = await firstAnswer(ask, [waits('SOURCE_POS_WAIT'), waits('MASTER_POS_WAIT')]);
  return rows?.[0]?.some((cell) => cell !== null) ?? false;
}

/** In a row of the replica's status, the first two of these are the states of its receiver and its applier. */
const THREAD_STATE = /^(Yes|No|Connecting|Preparing)$/;

export const replicationOf: Flavour['replicationOf'] = async (ask) => {
  const status = await valuesOf(ask, 'STATUS', ['Uptime', 'Slaves_running', 'Slaves_connected']);
  const variables = await valuesOf(ask, 'VARIABLES', [
    'auto_increment_increment',
    'log_bin_basename',
    'gtid_slave_pos',
  ]);
  const sources = await firstAnswer(ask, ['SHOW ALL SLAVES STATUS', 'SHOW REPLICA STATUS', 'SHOW SLAVE STATUS']);
  let state: Replication['state'] = 'unknown';
  if (sources) {
    const threads = sources.flatMap((row) =>
      row
        .map(textOf)
        .filter((cell) => THREAD_STATE.test(cell))
        .slice(0, 2),
    );
    if (sources.length === 0) state = 'none';
    else if (threads.some((thread) => thread !== 'No')) state = 'running';
  } else if (status.has('Slaves_running')) {
    // MariaDB counts its appliers for anyone, and remembers whether it has ever applied anything.
    if (Number(status.get('Slaves_running')) > 0) state = 'running';
    else if (variables.get('gtid_slave_pos') === '') state = 'none';
  } else if (await isApplying(ask, variables.get('log_bin_basename') ?? '')) {
    state = 'running';
  }
  return {
    state,
    // Two primaries that copy each other are, by custom, given ids that interleave.
    isMutual: Number(variables.get('auto_increment_increment')) > 1 || Number(status.get('Slaves_connected')) > 0,
    uptimeMs: Number(status.get('Uptime')) * 1000,
  };
};
