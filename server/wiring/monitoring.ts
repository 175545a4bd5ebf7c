import { ExceptionCode } from '../../codec/enums.js';
import { causeOf, systemClock } from '../../store/base/runtime.js';
import type { Settings } from '../config/settings.js';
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

async function startAlerts({
  coordinator,
  settings,
  self,
  log,
  alarms,
}: NodeParts): Promise<Pick<Monitoring, 'close'> | undefined> {
  const { webhookUrl: url, alertAfterMs: afterMs } = settings.monitoring;
  if (url === undefined) return undefined;
  const { Alerts } = await import('../admin/alerts.js');
  const alerts = new Alerts(coordinator.events, { url, afterMs, node: `${self.host}:${self.port}` }, systemClock, log);
  alarms.listen((alarm) => alerts.raiseAlarm(alarm));
  return alerts;
}

export interface Monitoring {
  /** Applies `server.ratelimit.*`, starting with a new bucket. */
  limitRate(limits: Settings['monitoring']): void;
  close(): Promise<void>;
}

/** Metrics, alerts and the rate limit, as far as each is switched on. */
export async function startMonitoring(parts: NodeParts, ports: Ports): Promise<Monitoring> {
  const { coordinator, settings } = parts;
  const countRateLimited = settings.monitoring.metricsEnabled ? await startMetrics(parts, ports) : undefined;
  function limitRate(limits: Settings['monitoring']): void {
    const bucket = limits.rateLimited ? new TokenBucket(limits, systemClock) : undefined;
    coordinator.admitBegin = ({ applicationId }) => {
      if (bucket === undefined || bucket.take()) return undefined;
      countRateLimited?.(applicationId);
      return RATE_LIMITED;
    };
  }
  limitRate(settings.monitoring);
  const alerts = await startAlerts(parts);
  return { limitRate, close: async () => alerts?.close() };
}
