import assert from 'node:assert/strict';
import { test } from 'node:test';
import { asFlags } from '#bench/rig/coordinators.js';
import { maskCredentials } from '#server/config/secrets.js';
import { ALL_SETTINGS } from '#server/config/settings.js';
import { load, newKeys, refusal } from './deployment.js';

const PASSWORD = 'store.redis.password';

test('every secret can come from a file', async () => {
  const keys = ALL_SETTINGS.filter(({ secret, key }) => secret && key !== 'store.publicKey').map(({ key }) => key);
  const args = keys.map((key) => `-D${key}File=secret`);
  const { effective, notices } = await load({ files: { secret: '\ufeffhttp://a:b@c/\r\n' }, args });
  assert.ok(keys.length > 5);
  for (const setting of ALL_SETTINGS.filter(({ key }) => keys.includes(key))) {
    assert.equal(effective.get(setting).entry?.value, 'http://a:b@c/', setting.key);
  }
  assert.deepEqual(notices, []);
});

test('that file is named by a variable or a key, and ranks where its name does', async () => {
  const files = { secret: ' spaces count \n' };
  const yaml = { ...files, 'application.yml': 'seata.store.redis:\n  password:\n  password-file: ${NAME:secret}' };
  for (const deployment of [
    { files, env: { STORE_REDIS_PASSWORD_FILE: 'secret' }, args: [`-D${PASSWORD}=weaker`] },
    { files, env: { SEATA_STORE_REDIS_PASSWORD_FILE: 'secret' } },
    { files: yaml },
  ]) {
    assert.equal((await load(deployment)).value(PASSWORD), ' spaces count ');
  }
  assert.equal((await load({ files: yaml, args: [`-D${PASSWORD}=stronger`] })).value(PASSWORD), 'stronger');
});

test('a secret file that is missing or empty stops start-up', async () => {
  const named = (path) => ({ files: { empty: '\n' }, env: { CONSOLE_USER_PASSWORD_FILE: path } });
  assert.match(await refusal(named('gone')), /^CONSOLE_USER_PASSWORD_FILE.*Cannot read gone: there is no such file$/);
  assert.match(await refusal(named('empty')), /empty is empty$/);
});

test('with a config centre, a secret file may be named locally but not by the centre', async () => {
  const document = { name: 'all', format: 'properties', bytes: Buffer.from('store.redis.passwordFile=secret') };
  const readCentre = async () => ({ origin: 'zk', document, entries: new Map([[PASSWORD, 'central']]) });
  const password = async (yaml) => {
    const files = { secret: 'local', 'application.yml': `seata.config.type: zk\n${yaml}` };
    return (await load({ files, readCentre })).value(PASSWORD);
  };
  assert.equal(await password(''), 'central');
  assert.equal(await password('seata.store.redis.password-file: secret'), 'local');
});

test('store.publicKey opens the password of the store in use, and no other', async () => {
  const { publicKey, encrypt } = newKeys();
  const ciphertext = encrypt('012345');
  const keys = ['store.db.password', PASSWORD, 'store.redis.sentinel.sentinelPassword'];
  const args = asFlags({ 'store.publicKey': publicKey, ...Object.fromEntries(keys.map((key) => [key, ciphertext])) });
  const passwords = async (mode) => keys.map((await load({ args: [...args, '-m', mode] })).value);
  assert.deepEqual(await passwords('db'), ['012345', ciphertext, ciphertext]);
  assert.deepEqual(await passwords('redis'), [ciphertext, '012345', ciphertext]);
});

test('a wrong key stops start-up, and a plain password is used with a warning', async () => {
  const given = (publicKey, password) => ({
    args: asFlags({ 'store.mode': 'redis', 'store.publicKey': publicKey, [PASSWORD]: password }),
  });
  const { publicKey } = newKeys();
  const foreign = newKeys().encrypt('x');
  for (const key of [publicKey, 'no key']) assert.match(await refusal(given(key, foreign)), /does not open it/);
  const { value, warnings } = await load(given(publicKey, 'plain'));
  assert.deepEqual([value(PASSWORD), warnings[0].fields.key], ['plain', PASSWORD]);
});

test('credentials inside URLs are masked', () => {
  for (const [given, masked] of [
    ['jdbc:mysql://db:3306/seata?user=a&password=p,;w&x=1', 'jdbc:mysql://db:3306/seata?user=a&password=***&x=1'],
    ['jdbc:mysql://db/x?trustCertificateKeyStorePassword=pw', 'jdbc:mysql://db/x?trustCertificateKeyStorePassword=***'],
    ['jdbc:mysql://root:p@w/d@db:3306/seata', 'jdbc:mysql://root:***@db:3306/seata'],
    ['http://a:8761/eureka,http://u:pw@b/eureka', 'http://a:8761/eureka,http://u:***@b/eureka'],
    ['redis://:pw@cache', 'redis://:***@cache'],
    ['u:pw@a:2379,u:pw@b:2379', 'u:***@a:2379,u:***@b:2379'],
    ['jdbc:oracle:thin:scott/tiger@db:1521:x', 'jdbc:oracle:thin:scott/***@db:1521:x'],
    ['https://hooks.example/send?access_token=abc', 'https://hooks.example/send?access_token=***'],
  ]) {
    assert.equal(maskCredentials(given), masked);
  }
});
