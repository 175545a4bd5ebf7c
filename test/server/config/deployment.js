import assert from 'node:assert/strict';
import { generateKeyPairSync, privateEncrypt } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '#bench/rig/paths.js';
import { parseCommandLine } from '#server/config/flags.js';
import { loadConfiguration } from '#server/config/load.js';
import { ConfigError } from '#server/config/setting.js';
import { ALL_SETTINGS } from '#server/config/settings.js';

/** A new folder that holds `files`, given by relative path. */
export function folderWith(files = {}) {
  const folder = scratchFolder('config');
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Loads the settings as a node started in a folder of these files would. Calls must not overlap. */
export async function load({ files, args = [], env = {}, readCentre } = {}) {
  process.chdir(folderWith(files));
  const configuration = await loadConfiguration(parseCommandLine(args), env, readCentre);
  const resolved = (key) => configuration.effective.get(ALL_SETTINGS.find((setting) => setting.key === key));
  return {
    ...configuration,
    value: (key) => resolved(key).value,
    origin: (key) => resolved(key).entry?.origin,
    warnings: configuration.notices.filter(({ level }) => level === 'warn'),
  };
}

/** The message with which loading stops. */
export async function refusal(deployment) {
  const error = await load(deployment).then(
    () => assert.fail('The settings were accepted'),
    (thrown) => thrown,
  );
  assert.ok(error instanceof ConfigError, error.stack);
  return error.message;
}

/** An RSA pair, in the Base64 that Seata's `ConfigTools` uses. */
export function newKeys() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  return {
    publicKey: publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
    privateKey: privateKey.export({ type: 'pkcs8', format: 'der' }).toString('base64'),
    encrypt: (text) => privateEncrypt(privateKey, Buffer.from(text)).toString('base64'),
  };
}
