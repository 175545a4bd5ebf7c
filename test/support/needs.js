import { existsSync } from 'node:fs';
import { findPostgres } from '#bench/rig/databases.js';
import { hasMySql } from '#bench/rig/mysql.js';
import { findProgram } from '#bench/rig/programs.js';
import { hasReleasedCommit } from '#bench/rig/released.js';
import { GALERA_PROVIDER } from '#bench/rig/sql-topologies.js';
import { findConsul } from '../server/registry/consul.js';

const mysql = (version) => [() => hasMySql(version), `MySQL ${version} (conda-forge, as .ci/run does)`];

const PROGRAMS = {
  java: [() => findProgram('javac') && findProgram('mvn'), 'a JDK 17 and Maven (Debian: default-jdk-headless maven)'],
  mariadb: [() => findProgram('mariadbd'), 'MariaDB (Debian: mariadb-server)'],
  mysql57: mysql('5.7'),
  mysql80: mysql('8.0'),
  mysql9: mysql('9'),
  galera: [
    () => existsSync(GALERA_PROVIDER) && findProgram('mariadbd') && findProgram('rsync'),
    'Galera (Debian: mariadb-server galera-4 rsync)',
  ],
  pgbouncer: [() => findProgram('pgbouncer'), 'PgBouncer (Debian: pgbouncer)'],
  released: [hasReleasedCommit, "this repository's history (git fetch --unshallow)"],
  postgres: [() => findPostgres('initdb'), 'PostgreSQL (Debian: postgresql)'],
  redis: [() => findProgram('redis-server'), 'Redis (Debian: redis-server)'],
  etcd: [() => findProgram('etcd'), 'etcd (Debian: etcd-server)'],
  consul: [findConsul, 'Consul (conda-forge, as .ci/run does)'],
  zookeeper: [() => findProgram('zookeeper.jar', '/usr/share/java'), 'ZooKeeper (Debian: zookeeper)'],
  chromium: [() => findProgram('chromium'), 'Chromium (Debian: chromium)'],
  promtool: [() => findProgram('promtool'), "Prometheus's promtool (Debian: prometheus)"],
  strace: [() => findProgram('strace'), 'strace (Debian: strace)'],
  systemd: [() => findProgram('systemd-analyze'), 'systemd-analyze (Debian: systemd)'],
  openssl: [() => findProgram('openssl'), 'OpenSSL (Debian: openssl)'],
};

/** For a test's `skip` option: what to install, or false if everything is there. */
export function missing(...names) {
  const absent = names.filter((name) => !PROGRAMS[name][0]());
  return absent.length > 0 && `install ${absent.map((name) => PROGRAMS[name][1]).join(' and ')}`;
}
