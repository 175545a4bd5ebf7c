import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { quote } from '../../log.js';
import { type Protocol, peerHostOf, startsWith } from '../../rpc/listener.js';
import { failure, type HttpReply } from '../route.js';
import type { Arrival } from './router.js';

const BODY_BYTES_MAX = 16 * 1024;
const HEADER_BYTES_MAX = 16 * 1024;
const PIPELINED_MAX = 8;
const PATIENCE_MS = 15_000;
const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'OPTIONS', 'PATCH'];

const SAFE_HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};
const TOO_LARGE: HttpReply = {
  ...failure(`the body is over ${BODY_BYTES_MAX} bytes`, '413', 413),
  headers: { connection: 'close' },
};

function encode(body: unknown): [contentType: string, content: string | Uint8Array] {
  if (body === undefined || typeof body === 'string') return ['text/plain; charset=utf-8', body ?? ''];
  if (body instanceof Uint8Array) return ['application/octet-stream', body];
  return ['application/json; charset=utf-8', quote(body)];
}

function send(response: ServerResponse, { status = 200, headers = {}, body }: HttpReply): void {
  const [contentType, content] = encode(body);
  response.statusCode = status;
  for (const [name, value] of Object.entries({ ...SAFE_HEADERS, 'content-type': contentType, ...headers })) {
    response.setHeader(name, value);
  }
  response.end(content);
}

/** Nothing if it is too large. Never settles if the client leaves first. */
function readBody(request: IncomingMessage): Promise<string | undefined> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    request.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= BODY_BYTES_MAX) chunks.push(chunk);
      else resolve(undefined);
    });
    request.on('end', () => resolve(Buffer.concat(chunks).toString()));
  });
}

interface Peer {
  /** Runs whenever it is the client's turn: to send a whole request, or to take a reply. */
  readonly patience: NodeJS.Timeout;
  readonly handling: Set<AbortController>;
  unanswered: number;
}

/** HTTP/1.1 on sockets that a `Listener` has accepted. */
export class HttpServer implements Protocol {
  readonly matches = startsWith(...METHODS.map((method) => Buffer.from(`${method} `)));
  private readonly peers = new Map<Socket, Peer>();
  // Node enforces its own header and request timeouts only on a server that listens, which this one never does.
  private readonly server = createServer({ maxHeaderSize: HEADER_BYTES_MAX }, (request, response) =>
    this.serve(request, response).catch(() => request.socket.destroy()),
  );

  constructor(
    private readonly answer: (arrival: Arrival) => Promise<HttpReply>,
    private readonly patienceMs = PATIENCE_MS,
  ) {}

  accept(socket: Socket, head: Buffer): void {
    const handling = new Set<AbortController>();
    const patience = setTimeout(() => handling.size === 0 && socket.destroy(), this.patienceMs);
    this.peers.set(socket, { patience, handling, unanswered: 0 });
    socket.once('close', () => {
      this.peers.delete(socket);
      clearTimeout(patience);
      for (const controller of handling) controller.abort();
    });
    this.server.emit('connection', socket);
    socket.emit('data', head);
  }

  close(): void {
    for (const socket of this.peers.keys()) socket.destroy();
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { socket, method = '', url = '', headers } = request;
    const peer = this.peers.get(socket);
    if (peer === undefined || ++peer.unanswered > PIPELINED_MAX) return void socket.destroy();
    response.once('finish', () => peer.unanswered--);
    const body = await readBody(request);
    if (body === undefined) return send(response, TOO_LARGE);
    if (socket.destroyed) return;

    const controller = new AbortController();
    peer.handling.add(controller);
    const { signal } = controller;
    const reply = await this.answer({ method, url, headers, body, peerHost: peerHostOf(socket), signal });
    peer.handling.delete(controller);
    if (socket.destroyed) return;
    peer.patience.refresh();
    send(response, reply);
  }
}
