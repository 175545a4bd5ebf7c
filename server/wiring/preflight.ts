// Every warning that follows from the settings alone. A start logs them, and `verdict check` lists the same ones.

import { hasDecompressor, hasSerializer } from '../../codec/formats.js';
import { CompressorCode, SerializerCode } from '../../codec/serializer.js';
import type { Effective } from '../config/effective.js';
import type { Configuration } from '../config/load.js';
import { blocker, type Notice, warning } from '../config/notice.js';
import { clients } from '../config/settings/clients.js';
import { ALL_SETTINGS, type Settings } from '../config/settings.js';
import { noticeReachability } from '../registry/reachability.js';

function isServed(name: string, codes: Readonly<Record<string, number>>, has: (code: number) => boolean): boolean {
  const code = codes[name.toLowerCase()];
  return typeof code === 'number' && has(code);
}

function noticeClientFormats(effective: Effective): Notice[] {
  const [serializers, compressor] = [effective.get(clients.serializers), effective.get(clients.compressor)];
  const lacking = (serializers.value ?? []).filter((name) => !isServed(name, SerializerCode, hasSerializer));
  const message = 'Clients with these settings use a format that Verdict lacks, and will be refused';
  const notices: Notice[] = [];
  if (lacking.length > 0) {
    // Clients send with the first. The rest of a list only says what the Java TC accepted.
    const fields = { 'transport.serialization': lacking.join(','), from: serializers.entry?.origin };
    notices.push(
      lacking[0] === serializers.value?.[0]
        ? blocker(message, 'Set transport.serialization=seata and restart those clients before the swap', fields)
        : warning('Verdict lacks a format that the Java TC accepts', 'Make sure that no client sends with it', fields),
    );
  }
  if (compressor.value !== undefined && !isServed(compressor.value, CompressorCode, hasDecompressor)) {
    const fields = { 'transport.compressor': compressor.value, from: compressor.entry?.origin };
    notices.push(blocker(message, 'Set transport.compressor=none and restart those clients before the swap', fields));
  }
  return notices;
}

function noticeOpenDoors({ security }: Settings): Notice[] {
  if (security.clientCaFile === undefined || !security.allowPlaintext) return [];
  const message = 'verdict.tls.allowPlaintext admits clients without a certificate, despite verdict.tls.clientCaFile';
  return [warning(message, 'Remove verdict.tls.allowPlaintext once every client uses TLS')];
}

/** The pairs with which a node logs in to a registry or config centre. */
const PAIRED_KEY = /^((?:registry|config)\.\w+)\.(username|accessKey)$/;

function noticeHalfCredentials(effective: Effective): Notice[] {
  const isSet = (key: string): boolean =>
    ALL_SETTINGS.some((setting) => setting.key === key && effective.get(setting).value !== undefined);
  return ALL_SETTINGS.filter((setting) => effective.isInUse(setting)).flatMap(({ key }) => {
    const [, section, name] = PAIRED_KEY.exec(key) ?? [];
    const other = `${section}.${name === 'username' ? 'password' : 'secretKey'}`;
    if (section === undefined || isSet(key) === isSet(other)) return [];
    const keys = `${key},${other}`;
    return warning('As in Seata, half of a login is not used', 'The two must be set together', { keys });
  });
}

async function noticeFileStore(configuration: Configuration): Promise<Notice[]> {
  const notices = await (await import('./stray-data.js')).noticeStrayData(configuration);
  if (configuration.settings.fileStore.flushMode === 'sync') return notices;
  const message = 'store.file.flushDiskMode=async: a power cut can lose the last second of acknowledged work';
  return [...notices, warning(message, 'Remove that setting')];
}

export async function preflight(configuration: Configuration): Promise<Notice[]> {
  const { settings, effective } = configuration;
  const usesFiles = (settings.store.sessionMode ?? settings.store.mode) === 'file';
  return [
    ...configuration.notices,
    ...(usesFiles ? await noticeFileStore(configuration) : []),
    ...noticeReachability(settings, effective),
    ...noticeHalfCredentials(effective),
    ...noticeClientFormats(effective),
    ...noticeOpenDoors(settings),
  ];
}
