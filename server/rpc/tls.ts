import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { createServer, type Server } from 'node:tls';
import { causeOf, type Log } from '../../store/base/runtime.js';
import { ConfigError } from '../config/setting.js';
import type { Settings } from '../config/settings.js';
import { type Encryption, peerHostOf } from './listener.js';

function readPem(key: string, path: string | undefined): Buffer {
  if (path === undefined) throw new ConfigError(`verdict.tls.${key} must be set too for TLS`);
  try {
    return readFileSync(path);
  } catch (error) {
    throw new ConfigError(`verdict.tls.${key}: ${causeOf(error)}`);
  }
}

function createTlsServer({ security, rpc }: Settings): Server {
  const [cert, key] = [readPem('certFile', security.certFile), readPem('keyFile', security.keyFile)];
  const ca = security.clientCaFile === undefined ? undefined : readPem('clientCaFile', security.clientCaFile);
  try {
    if (ca) new X509Certificate(ca); // OpenSSL takes a file with no certificate in it, and then admits nobody.
    const mutual = ca && { ca, requestCert: true, rejectUnauthorized: true };
    const handshakeTimeout = rpc.registerSeconds * 1000;
    return createServer({ cert, key, passphrase: security.keyPassword, handshakeTimeout, ...mutual });
  } catch (error) {
    throw new ConfigError(`The verdict.tls.* files or verdict.tls.keyPassword cannot be used: ${causeOf(error)}`);
  }
}

export function createEncryption(settings: Settings, log: Log): Encryption {
  createTlsServer(settings);
  return {
    allowsPlaintext: settings.security.allowPlaintext,
    handshaker(onSecure) {
      const server = createTlsServer(settings).on('secureConnection', onSecure);
      server.on('tlsClientError', (error, socket) => {
        const cause = `its TLS handshake failed: ${socket.authorizationError ?? error.message.trim()}`;
        log.summarise('Closed a connection', { peer: peerHostOf(socket), cause });
        socket.destroy();
      });
      return (socket: Socket, head: Buffer) => {
        socket.pause().unshift(head);
        server.emit('connection', socket);
      };
    },
  };
}
