import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StatusCount } from '../../../store/contract.js';
import { type Protocol, startsWith } from '../../rpc/listener.js';
import { Exposition } from './exposition.js';
import { SeataSeries } from './seata-series.js';
import { type MeteredNode, VerdictSeries } from './verdict-series.js';

const CENSUS_MS_MAX = 3000;
const IDLE_MS_MAX = 120_000;

/** Answers every GET on the metrics port with a scrape, as Seata's exporter does. */
export class Metrics {
  readonly seata: SeataSeries;
  readonly protocol: Protocol;
  private readonly verdict: VerdictSeries;
  private census: Promise<StatusCount[] | undefined> | undefined;

  constructor(private readonly node: MeteredNode) {
    this.seata = new SeataSeries(node.coordinator.events, `${node.self.host}:${node.self.port}`);
    this.verdict = new VerdictSeries(node);
    node.storeEvents.on('flush', (_, durationMs) => {
      this.seata.lastFlushMs = durationMs;
    });
    const server = createServer(async (_, response) => {
      // One scrape per connection, so that pipelined requests cannot pile up replies.
      const headers = { 'content-type': 'text/plain; version=0.0.4; charset=utf-8', connection: 'close' };
      response.writeHead(200, headers).end(await this.scrape());
    }).setTimeout(IDLE_MS_MAX);
    server.maxRequestsPerSocket = 1;
    this.protocol = {
      matches: startsWith(Buffer.from('GET '), Buffer.from('HEAD ')),
      accept(socket, head) {
        socket.pause().unshift(head);
        server.emit('connection', socket);
        socket.resume();
      },
    };
  }

  private async scrape(): Promise<string> {
    // Scrapes that overlap share one question, so a slow store is never asked twice at once.
    this.census ??= this.node.store
      .census()
      .catch(() => undefined)
      .finally(() => {
        this.census = undefined;
      });
    const late = sleep(CENSUS_MS_MAX, undefined, { ref: false });
    const census = await Promise.race([this.census, late]);
    // After the census, since finding these can be a long scan on the same connection.
    const orphans = census && (await Promise.race([this.node.orphans.get().catch(() => undefined), late]));
    const out = new Exposition();
    this.seata.write(out);
    this.verdict.write(out, census, orphans?.total);
    return out.toString();
  }
}
