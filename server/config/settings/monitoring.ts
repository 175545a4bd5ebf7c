import { flag, integer, optional, port, setting, text } from '../setting.js';

const JAVA_INT_MAX = 2 ** 31 - 1;
const tokens = integer(0);

export const monitoring = {
  metricsEnabled: setting('metrics.enabled', flag, true, 'Serve Prometheus metrics.'),
  metricsPort: setting('metrics.exporterPrometheusPort', port, 9898, 'The port for them.', {
    aliases: ['metrics.exporter-prometheus-port'],
  }),
  webhookUrl: optional(
    'verdict.alerts.webhookUrl',
    text,
    'Where to post when a transaction fails or retries too long.',
    {
      secret: true,
    },
  ),
  alertAfterMs: setting('verdict.alerts.retryingAfterMs', integer(0), 60_000, 'How long is too long.'),
  rateLimited: setting(
    'server.ratelimit.enable',
    flag,
    false,
    'Limit the rate of begins on each node, by a token bucket.',
  ),
  tokensPerSecond: setting(
    'server.ratelimit.bucketTokenNumPerSecond',
    tokens,
    JAVA_INT_MAX,
    'Tokens added each second.',
  ),
  tokensMax: setting('server.ratelimit.bucketTokenMaxNum', tokens, JAVA_INT_MAX, 'Tokens that the bucket holds.'),
  tokensAtStart: setting('server.ratelimit.bucketTokenInitialNum', tokens, JAVA_INT_MAX, 'Tokens in it at start.'),
};
