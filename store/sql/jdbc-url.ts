import { StoreOpenError } from '../contract.js';
import type { Family } from './tables.js';
import { loadFile, type Tls, tlsOf } from './tls.js';
import {
  ignoredOptions,
  isOn,
  mysqlSettingsOf,
  postgresqlSettingsOf,
  type Setting,
  type UrlOptions,
} from './url-options.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Target {
  readonly family: Family;
  readonly addresses: readonly Address[];
  readonly database: string;
  readonly user: string;
  readonly password: string;
  readonly tls: Tls | undefined;
  /** For every session or, on PostgreSQL, transaction. */
  readonly settings: readonly Setting[];
  /** PostgreSQL's search path comes from `options` rather than `currentSchema`. */
  readonly isSearchPathInOptions: boolean;
  readonly applicationName: string;
  readonly connectTimeoutMs: number;
  /** A Unix socket, in place of the address. */
  readonly socketPath: string | undefined;
  readonly localAddress: string | undefined;
  /** Without TLS, MySQL 8's login encrypts the password with the server's RSA key. */
  readonly allowsPublicKeyRetrieval: boolean;
  readonly serverPublicKey: string | undefined;
  /** The names of the options that would have changed where or how a JDBC driver connects, and here do not. */
  readonly ignored: readonly string[];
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

const CONNECT_MS = 5000;

const URL_PARTS =
  /^jdbc:[\w-]+:(?:(?:loadbalance|replication|sequential|failover|aurora):)?\/\/([^/?]*)\/?([^?]*)\??(.*)$/;
/** pgjdbc's form for a server on this host. */
const LOCAL_URL_PARTS = /^jdbc:postgresql:()\/?([^/?]*)(?:\?(.*))?$/;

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

/** `host:port`, or one of Connector/J's longer forms: `address=(host=h)(port=p)` and `(host=h,port=p)`. */
function addressOf(text: string, defaultPort: number, givenPort?: string): Address {
  const partOf = (key: string): string | undefined =>
    new RegExp(`[(,]\\s*${key}\\s*=\\s*([^,)\\s]*)`, 'i').exec(text)?.[1];
  const short = /^(?:\[([\w:.%]+)\]|([\w.-]*))(?::(\d+))?$/.exec(partOf('address') ?? text.trim());
  const host = partOf('host')?.replace(/^\[|\]$/g, '') ?? short?.[1] ?? short?.[2];
  const port = Number(givenPort ?? partOf('port') ?? short?.[3] ?? defaultPort);
  if (host === undefined || !/^[\w:.%-]*$/.test(host) || text.includes('@') || !(port >= 1 && port <= 65_535)) {
    throw badUrl('has a host or port that is not valid (an account goes in store.db.user and store.db.password)');
  }
  return { host: host || 'localhost', port };
}

function addressesOf(hosts: string, options: UrlOptions, family: Family): Address[] {
  // pgjdbc lets options replace the hosts and ports.
  const [names, ports] = ['host', 'port'].map((name) =>
    family === 'postgresql' ? (options.get(name) ?? options.get(`pg${name}`))?.split(',') : undefined,
  );
  return (names ?? hosts.split(/,(?![^(]*\))/)).map((host, at) =>
    addressOf(host, PORTS[family], ports?.[at] ?? ports?.[0]),
  );
}

export function targetOf(settings: TargetSettings): Target {
  const { dbType, url } = settings;
  const declared = dbType === undefined ? undefined : familyOf(dbType, 'store.db.dbType');
  if (url === undefined) throw badUrl('is not set');
  if (url.startsWith('jdbc:mysql+srv:')) throw badUrl('finds its hosts in DNS SRV records, which is not supported');
  const driver = /^jdbc:([\w-]+):/.exec(url)?.[1];
  if (driver === undefined) throw badUrl('is not a JDBC URL');
  const family = familyOf(driver, 'The driver in store.db.url');
  if (declared !== undefined && declared !== family) {
    throw new StoreOpenError(`store.db.dbType is ${dbType}, but store.db.url is for ${driver}. Make them agree.`);
  }
  const [, hosts, path = '', query = ''] = URL_PARTS.exec(url) ?? LOCAL_URL_PARTS.exec(url) ?? [];
  if (hosts === undefined) throw badUrl('has a form that is not supported');

  const pairs = query.split('&').flatMap((pair) => (pair.trim() === '' ? [] : [pair.split(/=(.*)/)]));
  const options = new Map(pairs.map(([name = '', value = '']) => [name.trim().toLowerCase(), decode(value)]));
  const isMysql = family === 'mysql';
  const user = settings.user ?? options.get('user');
  const database = options.get('dbname') ?? options.get('pgdbname') ?? (decode(path) || (isMysql ? '' : user));
  if (!database) throw badUrl('names no database');
  if (!user) throw new StoreOpenError('store.db.user is not set.');
  const sessionSettings = isMysql ? mysqlSettingsOf(options) : postgresqlSettingsOf(options);
  const keyFile = options.get('serverrsapublickeyfile');
  const connectTimeoutMs = Number(options.get('connecttimeout') ?? options.get('logintimeout')) * (isMysql ? 1 : 1000);
  return {
    ...{ family, database, user, addresses: addressesOf(hosts, options, family) },
    password: settings.password ?? options.get('password') ?? '',
    tls: tlsOf(driver.toLowerCase(), options),
    settings: sessionSettings,
    isSearchPathInOptions: !options.has('currentschema') && sessionSettings.some(([name]) => name === 'search_path'),
    applicationName: options.get('applicationname') ?? 'verdict',
    // Here it covers the login and the session's set-up too, so one that was chosen for TCP alone is too short.
    connectTimeoutMs: Math.max(connectTimeoutMs || 0, CONNECT_MS),
    socketPath: isMysql ? (options.get('localsocket') ?? options.get('junixsocket.file')) : undefined,
    localAddress: options.get('localsocketaddress'),
    allowsPublicKeyRetrieval: isOn(options, 'allowpublickeyretrieval'),
    serverPublicKey: keyFile ? loadFile('serverRSAPublicKeyFile', keyFile, String) : undefined,
    ignored: ignoredOptions(
      pairs.map(([name = '']) => name.trim()),
      options,
    ),
  };
}
