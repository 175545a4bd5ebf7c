import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { redirected } from '#bench/rig/relay.js';

/** Stands on loopback between one node and its store's server, and breaks the connections that pass through. */
export class StoreProxy {
  /** How many pieces of data the node has sent: roughly its round trips. */
  sends = 0;
  #links = new Set();
  #stalled = false;

  static async start(targetPort) {
    const proxy = new StoreProxy();
    proxy.targetPort = targetPort;
    proxy.server = createServer({ noDelay: true }, (socket) => proxy.#accept(socket)).listen(0, '127.0.0.1');
    await once(proxy.server, 'listening');
    return proxy;
  }

  /** The same settings, leading through this proxy. */
  redirect(properties) {
    return redirected(properties, this.targetPort, this.server.address().port);
  }

  reset() {
    for (const { node, store } of this.#links) for (const socket of [node, store]) socket.destroy();
  }

  /** The store carries out what is under way, and the node never learns so. */
  async loseReplies() {
    for (const { store } of this.#links) store.pause();
    await sleep(100);
    this.reset();
  }

  /** The node sees its connections end. What it sent last reaches the store later, behind what it sends anew. */
  async deliverLate(ms) {
    const links = [...this.#links];
    for (const link of links) link.held = [];
    await sleep(50);
    for (const { node } of links) node.destroy();
    await sleep(ms);
    for (const { store, held } of links) store.end(Buffer.concat(held));
  }

  /** Nothing passes either way for a while, and nothing is closed. */
  async stall(ms) {
    const sockets = () => [...this.#links].flatMap(({ node, store }) => [node, store]);
    this.#stalled = true;
    for (const socket of sockets()) socket.pause();
    await sleep(ms);
    this.#stalled = false;
    for (const socket of sockets()) socket.resume();
  }

  close() {
    this.server.close();
    this.reset();
  }

  #accept(node) {
    const store = connect({ port: this.targetPort, host: '127.0.0.1', noDelay: true });
    const link = { node, store, held: undefined };
    this.#links.add(link);
    node.on('data', (bytes) => {
      this.sends++;
      if (link.held) link.held.push(bytes);
      else store.write(bytes);
    });
    store.on('data', (bytes) => node.destroyed || node.write(bytes));
    node.on('close', () => link.held || store.destroy());
    store.on('close', () => {
      this.#links.delete(link);
      node.destroy();
    });
    for (const socket of [node, store]) {
      socket.on('error', () => {});
      if (this.#stalled) socket.pause();
    }
  }
}
