import { integer, list, oneOf, optional, port, setting, text } from '../setting.js';

export const redisStore = {
  mode: setting(
    'store.redis.mode',
    oneOf('single', 'sentinel', 'cluster'),
    'single',
    'How Redis is deployed. The Java TC has no `cluster`.',
  ),
  host: setting('store.redis.single.host', text, '127.0.0.1', 'The host of a single Redis.', {
    aliases: ['store.redis.host'],
  }),
  port: setting('store.redis.single.port', port, 6379, 'Its port.', { aliases: ['store.redis.port'] }),
  database: setting(
    'store.redis.database',
    integer(0),
    0,
    'The database number. In a Redis Cluster it picks the hash tag instead.',
  ),
  password: optional('store.redis.password', text, 'The password of Redis.', { secret: true }),
  masterName: optional('store.redis.sentinel.masterName', text, 'The name by which the Sentinels know the master.'),
  sentinels: optional('store.redis.sentinel.sentinelHosts', list, 'The Sentinels, each as `host:port`.'),
  sentinelPassword: optional('store.redis.sentinel.sentinelPassword', text, 'The password of the Sentinels.', {
    secret: true,
  }),
  clusterNodes: optional('verdict.store.redis.clusterNodes', list, 'Some nodes of the Redis Cluster, as `host:port`.'),
  replicas: setting(
    'verdict.store.redis.replicas',
    integer(0, 100),
    0,
    'How many replicas must have a write before it is acknowledged. With fewer in reach, the node serves nothing.',
  ),
};
