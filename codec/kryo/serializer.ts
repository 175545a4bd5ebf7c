// Kryo, as Seata 0.8.1 to 1.7.0 set it up. The ids of its classes depend on the release, which only the body of a
// registration tells.

import { ByteReader } from '../bytes.js';
import { Dialect } from '../dialect.js';
import { quoted } from '../named-fields.js';
import { type Serializer, SerializerCode } from '../serializer.js';
import { WireError } from '../wire-error.js';
import { type KryoRelease, kryoReleaseOf, ObjectTag } from './classes.js';
import { readText, readVarInt } from './primitives.js';
import { KryoReader } from './reader.js';
import { KryoWriter } from './writer.js';

const REGISTRATION_FIELDS_MAX = 6;

/** Every field of a registration is a text or null, so it can be read without knowing what its class id means. */
function senderOf({ bytes, offset, end }: ByteReader): { applicationId: string; version: string } {
  const body = new ByteReader(bytes, offset, end);
  const [texts, fields]: [string[], string[]] = [[], []];
  readVarInt(body);
  let isRegistration = body.u8() === ObjectTag.New;
  while (isRegistration && body.remaining > 0) {
    const tag = readVarInt(body);
    if (tag === ObjectTag.New) texts.push(readText(body));
    // The message itself is the first object, so the first text is the second.
    const text = tag === ObjectTag.New ? texts.at(-1) : texts[tag - ObjectTag.FirstRepeat - 1];
    isRegistration = fields.push(text ?? '') <= REGISTRATION_FIELDS_MAX;
  }
  const [applicationId = '', version = ''] = [fields[0], fields.at(-1)];
  if (isRegistration && /^\d[\w.-]{0,40}$/.test(version)) return { applicationId, version };
  throw new WireError('BAD_VALUE', 'its first Kryo message is not a registration');
}

function releaseOf(dialect: Dialect, who = 'it'): KryoRelease {
  const release = kryoReleaseOf(dialect);
  if (release !== undefined) return release;
  throw new WireError(
    'UNSUPPORTED_FORMAT',
    `${who} uses the serializer kryo, which works only with Seata 0.8.1 to 1.7.0, and has ${dialect.version}; ` +
      'set transport.serialization=seata on that client',
  );
}

export const kryoSerializer: Serializer = {
  code: SerializerCode.kryo,
  name: 'kryo',
  decode(body, dialect) {
    if (dialect.version !== '') return new KryoReader(body, releaseOf(dialect), dialect).message();
    const { applicationId, version } = senderOf(body);
    const claimed = new Dialect(version);
    return new KryoReader(body, releaseOf(claimed, `the application ${quoted(applicationId)}`), claimed).message();
  },
  encode: (message, out, dialect) => new KryoWriter(out, releaseOf(dialect), dialect).message(message),
};
