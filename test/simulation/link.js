/** A connection from an application's instance to a node. Unlike TCP it may reorder, lose and repeat messages. */
export class Link {
  isOpen = true;
  /** The node's `Client`, once it has accepted the connection. */
  client;

  constructor(world, instance, node) {
    Object.assign(this, { world, instance, node, port: world.nextPort++ });
    node.accept(this);
  }

  toNode(deliver) {
    this.#send(deliver, this.node.clock);
  }

  toInstance(deliver) {
    if (this.node.clock.isAlive) this.#send(deliver);
  }

  /** `noticeMs` is how long the node goes on taking the connection for open. */
  close(noticeMs = 0) {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.node.clock.after(noticeMs, () => this.node.drop(this));
    this.instance.onClose(this);
  }

  #send(deliver, receiver) {
    const { world } = this;
    if (!this.isOpen || world.strikes('a lost message', this.instance.name)) return;
    const { random, scheduler } = world;
    // What is in flight when a connection closes may still arrive, but never after the node has let go of it.
    const arrive = () => (receiver ? this.node.has(this) : this.isOpen || random.chance(0.5)) && deliver();
    const lateMs = () => random.below(random.pick([30, 1000, 20_000]));
    scheduler.after(world.strikes('a late message', this.instance.name) ? lateMs() : random.below(3), arrive, receiver);
    if (world.strikes('a repeated message', this.instance.name)) {
      scheduler.after(random.chance(0.5) ? random.below(3) : lateMs(), arrive, receiver);
    }
  }
}
