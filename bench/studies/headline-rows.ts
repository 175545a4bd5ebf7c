import type { Route, Task } from '../contest.js';
import type { StoreName } from '../stores.js';

/** Rows with the same set-up share their servers and one warmed-up Java TC. */
export interface SetUp {
  readonly store: StoreName;
  readonly route?: Route;
  readonly javaSyncs?: true;
}

export interface Row {
  readonly label: string;
  readonly setUp: SetUp;
  readonly load: Task['load'];
  /** With one transaction in flight, its time is the figure that matters. */
  readonly byLatency?: true;
  readonly withBareServer?: true;
}

const far: SetUp = { store: 'mariadb', route: 'far' };
const mysql: SetUp = { store: 'mysql' };
const mariadb: SetUp = { store: 'mariadb' };
const file: SetUp = { store: 'file' };
const [tcc, at] = [{ workload: 'tcc' }, { workload: 'at' }] as const;
const alone = { load: { ...tcc, inFlight: 1 }, byLatency: true } as const;

/** In the order of the table and the chart: first what most services have, a distant database or little load. */
export const ROWS = {
  'far-tcc-1': { label: 'MariaDB far, tcc, 1 in flight', setUp: far, ...alone },
  'far-at-16': { label: 'MariaDB far, at, 16 in flight', setUp: far, load: { ...at, inFlight: 16 } },
  'mysql-at-8': { label: 'MySQL 8, at, 8 in flight', setUp: mysql, load: { ...at, inFlight: 8 } },
  'file-tcc-1': { label: 'file, tcc, 1 in flight', setUp: file, ...alone, withBareServer: true },
  'mysql-tcc': { label: 'MySQL 8, tcc, 256 in flight', setUp: mysql, load: tcc },
  'mariadb-tcc': { label: 'MariaDB, tcc, 256 in flight', setUp: mariadb, load: tcc },
  'mariadb-at': { label: 'MariaDB, at, 256 in flight', setUp: mariadb, load: at },
  'postgres-tcc': { label: 'PostgreSQL, tcc, 256 in flight', setUp: { store: 'postgres' }, load: tcc },
  'redis-tcc': { label: 'Redis, tcc, 256 in flight', setUp: { store: 'redis' }, load: tcc },
  'file-tcc': { label: 'file, tcc, 256 in flight', setUp: file, load: tcc, withBareServer: true },
  'file-tcc-sync': { label: 'file, tcc, 256, Java syncing too', setUp: { ...file, javaSyncs: true }, load: tcc },
  'file-connections': {
    label: 'file, tcc, 1,000 connections',
    setUp: file,
    load: { ...tcc, inFlight: 500, connections: 1000 },
  },
  'file-at': { label: 'file, at, 256 in flight', setUp: file, load: at },
  'file-hot': { label: 'file, hot, 64 in flight', setUp: file, load: { workload: 'hot' } },
} as const satisfies Record<string, Row>;
export type RowName = keyof typeof ROWS;
