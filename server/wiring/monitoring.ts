import { ExceptionCode } from '../../codec/enums.js';
import { causeOf, systemClock } from '../../store/base/runtime.js';
import { Refusal } from '../core/refusal.js';
import { TokenBucket } from '../rpc/token-bucket.js';
import type { NodeParts } from './node.js';
import type { Ports } from './ports.js';

const SCRAPERS_MAX = 100;
// Seata's wording, which applications match on.
const RATE_LIMITED = new Refusal(ExceptionCode.BeginFailed, 'rate limit exception: server.ratelimit allows no more');

async function startMetrics(parts: NodeParts, ports: Ports): Promise<(applicationId: string) => void> {
  const { Metrics } = await import('../admin/metrics/exporter.js');
  const metrics = new Metrics(parts);
  try {
    // Without TLS, as Seata's is, so that existing scrape jobs keep working.
    const overrides = { encryption: undefined, connectionsMax: SCRAPERS_MAX };
    const port = await ports.serve(parts.settings.monitoring.metricsPort, [metrics.protocol], overrides);
    parts.log.info('Serving metrics', { port });
  } catch (error) {
    parts.log.warn('Running without metrics; see metrics.exporterPrometheusPort', { cause: causeOf(error) });
  }
  return (applicationId) => metrics.seata.countRateLimited(applicationId);
}

/** Metrics, alerts and the rate limit, as far as each is switched on. */
export async function startMonitoring(parts: NodeParts, ports: Ports): Promise<{ close(): Promise<void> }> {
  const { coordinator, settings } = parts;
  const { metricsEnabled, rateLimited, webhookUrl, alertAfterMs } = settings.monitoring;
  const countRateLimited = metricsEnabled ? await startMetrics(parts, ports) : undefined;
  if (rateLimited) {
    const bucket = new TokenBucket(settings.monitoring, systemClock);
    coordinator.admitBegin = ({ applicationId }) => {
      if (bucket.take()) return undefined;
      countRateLimited?.(applicationId);
      return RATE_LIMITED;
    };
  }
  if (webhookUrl === undefined) return { async close() {} };
  const { Alerts } = await import('../admin/alerts.js');
  const options = { url: webhookUrl, afterMs: alertAfterMs, node: `${parts.self.host}:${parts.self.port}` };
  return new Alerts(coordinator.events, options, systemClock, parts.log);
}
