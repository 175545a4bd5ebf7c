import { StoreOpenError } from '../contract.js';
import type { Family } from './tables.js';
import { type Tls, tlsOf } from './tls.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Target {
  readonly family: Family;
  /** The first that answers and can be written to is used. */
  readonly addresses: readonly Address[];
  readonly database: string;
  /** PostgreSQL's search path. */
  readonly schema: string | undefined;
  readonly user: string;
  readonly password: string;
  readonly tls: Tls | undefined;
}

export interface TargetSettings {
  readonly dbType: string | undefined;
  readonly url: string | undefined;
  readonly user: string | undefined;
  readonly password: string | undefined;
}

/** By `dbType`, or by the name of a JDBC driver. */
const FAMILIES = new Map<string, Family>([
  ['mysql', 'mysql'],
  ['mariadb', 'mysql'],
  ['oceanbase', 'mysql'],
  ['polardb-x', 'mysql'],
  ['polardbx', 'mysql'],
  ['postgresql', 'postgresql'],
]);
const PORTS = { mysql: 3306, postgresql: 5432 };

const URL_PARTS =
  /^jdbc:[\w-]+:(?:(?:loadbalance|replication|sequential|failover|aurora):)?\/\/([^/?]*)\/?([^?]*)\??(.*)$/;

// Messages never repeat the URL, which may hold a password.
const badUrl = (problem: string): StoreOpenError =>
  new StoreOpenError(`store.db.url ${problem}. Write it as jdbc:mysql://HOST:PORT/DATABASE or jdbc:postgresql://...`);

function familyOf(name: string, origin: string): Family {
  const family = FAMILIES.get(name.toLowerCase());
  if (family) return family;
  throw new StoreOpenError(
    `${origin} ${JSON.stringify(name)} is not supported. Verdict works with mysql, mariadb, oceanbase, polardb-x and ` +
      'postgresql. Let open transactions finish, then use one of those, or store.mode=redis or file.',
  );
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text.replaceAll('+', ' '));
  } catch {
    throw badUrl('has a % that starts no escape');
  }
}

function addressOf(text: string, family: Family): Address {
  const [, bracketed, plain, port = PORTS[family]] =
    /^(?:\[([\w:.%]+)\]|([\w.-]*))(?::(\d+))?$/.exec(text.trim()) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined || +port < 1 || +port > 65_535) throw badUrl('has a host or port that is not valid');
  return { host: host || 'localhost', port: +port };
}

/** Options that only tune a JDBC driver are accepted and mean nothing. */
export function targetOf(settings: TargetSettings): Target {
  const { dbType, url } = settings;
  const declared = dbType === undefined ? undefined : familyOf(dbType, 'store.db.dbType');
  if (url === undefined) throw badUrl('is not set');
  const driver = /^jdbc:([\w-]+):/.exec(url)?.[1];
  if (driver === undefined) throw badUrl('is not a JDBC URL');
  const family = familyOf(driver, 'The driver in store.db.url');
  if (declared !== undefined && declared !== family) {
    throw new StoreOpenError(`store.db.dbType is ${dbType}, but store.db.url is for ${driver}. Make them agree.`);
  }
  const [, hosts, database, query = ''] = URL_PARTS.exec(url) ?? [];
  if (hosts === undefined) throw badUrl('has a form that is not supported');
  if (!database) throw badUrl('names no database');

  const options = new Map<string, string>();
  for (const pair of query.split('&')) {
    const [name = '', value = ''] = pair.split(/=(.*)/);
    options.set(name.toLowerCase(), decode(value));
  }
  const user = settings.user ?? options.get('user');
  if (!user) throw new StoreOpenError('store.db.user is not set.');
  return {
    family,
    addresses: hosts.split(',').map((host) => addressOf(host, family)),
    database: decode(database),
    schema: options.get('currentschema'),
    user,
    password: settings.password ?? options.get('password') ?? '',
    tls: tlsOf(driver.toLowerCase(), options),
  };
}
