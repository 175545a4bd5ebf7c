import assert from 'node:assert/strict';
import { test } from 'node:test';
import { StoreOpenError } from '#store/contract.js';
import { targetOf } from '#store/sql/jdbc-url.js';

const parse = (url, rest) => targetOf({ url, user: 'seata', ...rest });

test('a URL gives the hosts, the database and the account', () => {
  const target = targetOf({
    url: 'jdbc:postgresql://a,[::1]:6432/my%20db?currentSchema=tc&user=u&password=p%26%3D=&tcpKeepAlive=true',
  });
  assert.deepEqual(target, {
    ...target,
    family: 'postgresql',
    addresses: [
      { host: 'a', port: 5432 },
      { host: '::1', port: 6432 },
    ],
    database: 'my db',
    settings: [['search_path', 'tc']],
    user: 'u',
    password: 'p&==',
  });
  const { family, addresses } = parse('jdbc:mariadb:sequential://db_1/seata', { dbType: 'MySQL' });
  assert.deepEqual([family, addresses], ['mysql', [{ host: 'db_1', port: 3306 }]]);
});

test('options that choose the server or the session are honoured, in each form that the drivers take', () => {
  for (const [url, expected] of [
    [
      'jdbc:mysql://address=(host=a)(port=1),(host=b,port=2)/s',
      {
        addresses: [
          { host: 'a', port: 1 },
          { host: 'b', port: 2 },
        ],
      },
    ],
    ['jdbc:mysql:replication://a,b/s?connectTimeout=9000', { connectTimeoutMs: 9000 }],
    ['jdbc:mysql://a/s?allowPublicKeyRetrieval=TRUE', { allowsPublicKeyRetrieval: true }],
    [
      "jdbc:mysql://a/s?sessionVariables=time_zone='-08:00',@x='a,b'",
      {
        settings: [
          ['time_zone', "'-08:00'"],
          ['@x', "'a,b'"],
        ],
      },
    ],
    ['jdbc:mariadb://a/s?localSocket=/run/db.sock', { socketPath: '/run/db.sock' }],
    [
      'jdbc:postgresql:seata?PGHOST=a&PGPORT=7&loginTimeout=20',
      { addresses: [{ host: 'a', port: 7 }], connectTimeoutMs: 20_000 },
    ],
    [
      'jdbc:postgresql://a/?options=-c%20role=tc%20--work-mem=1MB',
      {
        database: 'seata',
        settings: [
          ['role', 'tc'],
          ['work_mem', '1MB'],
        ],
      },
    ],
  ]) {
    const target = parse(url);
    assert.deepEqual(target, { ...target, ...expected, ignored: [] }, url);
  }
});

test('any other option is named, unless it only tunes the driver', () => {
  const query =
    'useUnicode=true&serverTimezone=UTC&socksProxyHost=p&readOnly=true&targetServerType=primary&mistyped=hunter2';
  assert.deepEqual(parse(`jdbc:mysql://a/s?${query}`).ignored, ['socksProxyHost', 'readOnly', 'mistyped']);
});

test("TLS follows each JDBC driver's options and defaults", () => {
  const levelOf = ({ tls }) =>
    !tls ? 'off' : tls.checksHost ? 'host' : tls.checksIssuer ? 'issuer' : tls.required ? 'require' : 'prefer';
  for (const [driver, query, level] of [
    ['mysql', '', 'prefer'],
    ['mysql', 'useSSL=false', 'off'],
    ['mysql', 'useSSL=true&requireSSL=true', 'require'],
    ['mysql', 'useSSL=true&verifyServerCertificate=true', 'issuer'],
    ['mysql', 'useSSL=false&sslMode=VERIFY_IDENTITY', 'host'],
    ['mariadb', '', 'off'],
    ['mariadb', 'useSsl=true', 'host'],
    ['mariadb', 'useSsl=true&trustServerCertificate=true', 'require'],
    ['mariadb', 'sslMode=verify-ca', 'issuer'],
    ['postgresql', '', 'prefer'],
    ['postgresql', 'ssl', 'host'],
    ['postgresql', 'ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory', 'require'],
    ['postgresql', 'sslmode=disable', 'off'],
  ]) {
    assert.equal(levelOf(parse(`jdbc:${driver}://db/seata?${query}`)), level, `${driver} ${query}`);
  }
});

test('what cannot be used is refused with its cause, and without the password', () => {
  for (const [url, rest, message] of [
    ['jdbc:oracle:thin:u/hunter2@db:1521:x', { dbType: 'oracle' }, /dbType "oracle" is not supported.*finish/],
    ['jdbc:h2:mem:x;password=hunter2', {}, /"h2" is not supported/],
    ['jdbc:mysql://db/seata', { dbType: 'postgresql' }, /Make them agree/],
    [undefined, {}, /store.db.url is not set/],
    ['mysql://u:hunter2@db/seata', {}, /not a JDBC URL/],
    ['jdbc:mysql://u:hunter2@db/seata', {}, /host or port/],
    ['jdbc:mysql://db:70000/seata', {}, /host or port/],
    ['jdbc:mysql://db?password=hunter2', {}, /names no database/],
    ['jdbc:mysql://db/seata?password=hunter2%', {}, /starts no escape/],
    ['jdbc:mysql://db/seata', { user: undefined }, /store.db.user is not set/],
    ['jdbc:mysql://db/seata?sslMode=sometimes', {}, /sslMode=sometimes/],
    ['jdbc:mysql://db/seata?clientCertificateKeyStoreUrl=file:a.p12', {}, /sslcert= and sslkey=/],
    ['jdbc:postgresql://db/seata?ssl=true&sslrootcert=no-such.pem', {}, /sslrootcert.*ENOENT/],
  ]) {
    assert.throws(
      () => parse(url, rest),
      (error) => error instanceof StoreOpenError && message.test(error.message) && !error.message.includes('hunter2'),
      url,
    );
  }
});
