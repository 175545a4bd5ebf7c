import { flag, integer, list, oneOf, optional, port, setting, text } from '../setting.js';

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
  username: optional('verdict.store.redis.username', text, 'The ACL user, if it is not `default`.'),
  password: optional('store.redis.password', text, 'The password of Redis.', { secret: true }),
  masterName: optional('store.redis.sentinel.masterName', text, 'The name by which the Sentinels know the master.'),
  sentinels: optional('store.redis.sentinel.sentinelHosts', list, 'The Sentinels, each as `host:port`.'),
  sentinelUsername: optional('verdict.store.redis.sentinelUsername', text, 'The ACL user of the Sentinels.'),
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
  allowsEviction: setting(
    'verdict.store.redis.allowEviction',
    flag,
    false,
    'Go on with a Redis that is over 75% full and whose `maxmemory-policy` is `allkeys-*`, although it can drop open transactions and locks.',
  ),
  tls: setting(
    'verdict.store.redis.tls.enabled',
    flag,
    false,
    'Connect to Redis and its Sentinels with TLS. Any of the keys below implies it.',
  ),
  tlsCaFile: optional('verdict.store.redis.tls.caFile', text, "The PEM certificates to trust instead of Node's."),
  tlsCertFile: optional('verdict.store.redis.tls.certFile', text, 'A PEM client certificate, if Redis asks for one.'),
  tlsKeyFile: optional('verdict.store.redis.tls.keyFile', text, 'Its PEM private key.'),
  tlsServerName: optional(
    'verdict.store.redis.tls.serverName',
    text,
    "The name in the servers' certificates, if it is not the host that is dialled.",
  ),
};
