// From a new socket to a session. MySQL bans a host after `max_connect_errors` handshakes that it left unfinished,
// so every login here is carried through to the server's answer.

import type { Socket } from 'node:net';
import mysql, { type AuthPlugin, type SslOptions } from 'mysql2';
import { codeOf, SqlFailure } from '../failure.js';
import { type Dialing, OTHER_TLS, type Session } from '../flavour.js';
import { connectSocket } from '../servers/sockets.js';
import { protocolsOf } from '../tls.js';
import { startSession } from './session.js';

const GREETING = 10;
const CLIENT_SSL = 0x800;
/** After the version: the connection's id, the first part of the salt and a filler. */
const BYTES_BEFORE_CAPABILITIES = 13;

/** Reads ahead in the server's greeting, and leaves it for the driver. */
function offersTls(socket: Socket): Promise<boolean> {
  return new Promise((resolve, reject) => {
    let bytes = Buffer.alloc(0);
    const onClose = (): void => reject(new Error('the server hung up'));
    const onData = (chunk: Buffer): void => {
      bytes = Buffer.concat([bytes, chunk]);
      // Anything but a greeting is an error packet, which the driver reports.
      const isGreeting = bytes[4] === GREETING;
      const at = bytes.indexOf(0, 5) + 1 + BYTES_BEFORE_CAPABILITIES;
      if (bytes.length < 5 || (isGreeting && bytes.length < 4 + bytes.readUIntLE(0, 3))) return;
      socket.off('data', onData).off('close', onClose).pause().unshift(bytes);
      resolve(!isGreeting || (at + 2 <= bytes.length && (bytes.readUInt16LE(at) & CLIENT_SSL) !== 0));
    };
    socket.on('data', onData).once('close', onClose);
  });
}

/** Where the driver would hang up for want of the server's key, this sends a wrong password and gets a refusal. */
const finishing =
  (plugin: AuthPlugin, onKeyNeeded: () => void): AuthPlugin =>
  (metadata) => {
    const step = plugin(metadata);
    return (data) => {
      try {
        return step(data);
      } catch (error) {
        if (codeOf(error) !== 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED') throw error;
        onKeyNeeded();
        return Buffer.from('-');
      }
    };
  };

export async function connect(socket: Socket, dialing: Dialing): Promise<Session> {
  const { target, address } = dialing;
  const { database, user, password, allowsPublicKeyRetrieval: allowPublicKeyRetrieval, serverPublicKey } = target;
  await connectSocket(socket, address, target);
  const tls = dialing.tls && (await offersTls(socket)) ? dialing.tls : undefined;
  if (dialing.tls?.required && !tls) throw new Error('the server does not support secure connections');
  // mysql2 does not name a numeric host to TLS, which would then look for "localhost" in the certificate.
  Object.assign(socket, { _host: address.host });
  const ssl = tls && {
    ...tls.files,
    ...protocolsOf(tls),
    rejectUnauthorized: tls.checksIssuer,
    verifyIdentity: tls.checksHost,
  };
  let needsKey = false;
  const withAnswer = (name: 'caching_sha2_password' | 'sha256_password'): AuthPlugin =>
    finishing(mysql.authPlugins[name]({}), () => {
      needsKey = true;
    });
  const mayLackKey = !ssl && !allowPublicKeyRetrieval && serverPublicKey === undefined;
  const connection = mysql.createConnection({
    ...{ stream: socket, ...address, socketPath: target.socketPath, database, user, password, connectTimeout: 0 },
    ...{ ssl: ssl as SslOptions | undefined, allowPublicKeyRetrieval, serverPublicKey },
    // As Connector/J does, for PAM and LDAP accounts.
    enableCleartextPlugin: ssl !== undefined,
    authPlugins: mayLackKey
      ? { caching_sha2_password: withAnswer('caching_sha2_password'), sha256_password: withAnswer('sha256_password') }
      : undefined,
    ...{ charset: 'utf8mb4_general_ci', multipleStatements: true, flags: ['-LOCAL_FILES'] },
    ...{ rowsAsArray: true, supportBigNumbers: true, bigNumberStrings: true, jsonStrings: true, trace: false },
  });
  connection.on('error', () => socket.destroy());
  socket.resume();
  try {
    await new Promise<void>((resolve, reject) => connection.connect((error) => (error ? reject(error) : resolve())));
  } catch (error) {
    const { message } = error as Error;
    if (needsKey) {
      throw new Error(
        `${message}. If the password is right, the login needs TLS or the server's key: add ` +
          'allowPublicKeyRetrieval=true or serverRSAPublicKeyFile to store.db.url, or take useSSL=false out',
      );
    }
    if (codeOf(error) !== 'HANDSHAKE_SSL_ERROR' || /certificate|altnames/i.test(message)) throw error;
    const remedy = 'If the server has only TLS 1.1, add enabledTLSProtocols=TLSv1.1 to store.db.url';
    throw new SqlFailure('outage', `TLS failed (${message.trim()}). ${remedy}`, OTHER_TLS);
  }
  return startSession(connection, socket, dialing);
}
