import { findPostgres } from '#bench/rig/databases.js';
import { findProgram } from '#bench/rig/programs.js';

const PROGRAMS = {
  java: [() => findProgram('javac') && findProgram('mvn'), 'a JDK 17 and Maven (Debian: default-jdk-headless maven)'],
  mariadb: [() => findProgram('mariadbd'), 'MariaDB (Debian: mariadb-server)'],
  postgres: [() => findPostgres('initdb'), 'PostgreSQL (Debian: postgresql)'],
  redis: [() => findProgram('redis-server'), 'Redis (Debian: redis-server)'],
  etcd: [() => findProgram('etcd'), 'etcd (Debian: etcd-server)'],
  zookeeper: [() => findProgram('zookeeper.jar', '/usr/share/java'), 'ZooKeeper (Debian: zookeeper)'],
  chromium: [() => findProgram('chromium'), 'Chromium (Debian: chromium)'],
  promtool: [() => findProgram('promtool'), "Prometheus's promtool (Debian: prometheus)"],
  openssl: [() => findProgram('openssl'), 'OpenSSL (Debian: openssl)'],
};

/** For a test's `skip` option: what to install, or false if everything is there. */
export function missing(...names) {
  const absent = names.filter((name) => !PROGRAMS[name][0]());
  return absent.length > 0 && `install ${absent.map((name) => PROGRAMS[name][1]).join(' and ')}`;
}
