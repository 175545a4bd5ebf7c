// Keys that Seata or Spring know and that mean nothing to Verdict. Listing them tells them apart from typos.

/** Whole sections: the JVM's, Netty's and the pools' tuning, the clients' settings, Raft, and Spring's own. */
export const IGNORED_SECTIONS: readonly string[] = `
  client service tcc saga log lock support transaction
  spring logging management server.tomcat server.servlet server.ssl server.compression server.error
  server.raft server.http server.session
  transport.threadFactory store.db.druid store.db.hikari store.db.dbcp
  registry.sofa registry.custom registry.raft registry.file config.custom config.springCloudConfig
`
  .trim()
  .split(/\s+/);

const KEYS_BY_SECTION: Readonly<Record<string, string>> = {
  '': `enabled applicationId txServiceGroup accessKey secretKey dataSourceProxyMode enableAutoDataSourceProxy
    useJdkProxy exposeProxy scanPackages excludesForScanning excludesForAutoProxying`,
  server: `address raftPort shutdown retryDeadThreshold endStateRetryDeadThreshold distributedLockExpireTime
    enableCheckAuth enableParallelRequestHandle rocketmqMsgTimeout registry.metadata.external
    recovery.timeoutRetryPeriod recovery.endstatusRetryPeriod
    ratelimit.enable ratelimit.bucketTokenNumPerSecond ratelimit.bucketTokenMaxNum ratelimit.bucketTokenInitialNum`,
  recovery: 'timeoutRetryPeriod',
  'store.file': 'maxBranchSessionSize maxGlobalSessionSize fileWriteBufferCacheSize sessionReloadReadSize',
  'store.db': 'datasource dbType driverClassName minConn maxConn maxWait queryLimit distributedLockTable vgroupTable',
  'store.redis': 'type minConn maxConn maxTotal queryLimit',
  transport: `type server protocol rpcRmRequestTimeout rpcTmRequestTimeout
    enableClientBatchSendRequest enableTmClientBatchSendRequest enableRmClientBatchSendRequest
    enableTcServerBatchSendResponse enableClientSharedEventLoop enableClientSharedEventLoopGroup
    enableTmClientChannelCheckFailFast enableRmClientChannelCheckFailFast
    minServerPoolSize maxServerPoolSize minBranchResultPoolSize maxBranchResultPoolSize maxTaskQueueSize keepAliveTime
    minHttpPoolSize maxHttpPoolSize maxHttpTaskQueueSize httpPoolKeepAliveTime
    serverSelectorThreads serverWorkerThreads serverSocketSendBufSize serverSocketResvBufSize soBackLogSize
    writeBufferHighWaterMark writeBufferLowWaterMark serverChannelMaxIdleTimeSeconds`,
  metrics: 'registryType exporterList',
  security: 'secretKey tokenValidityInMilliseconds ignore.urls csrfIgnoreUrls',
  registry: `loadBalance loadBalanceVirtualNodes
    nacos.slbPattern nacos.clientApplication nacos.ramRoleName redis.timeout redis.maxIdle redis.minIdle
    redis.maxActive redis.maxTotal redis.maxWait seata.metadataMaxAgeMs seata.tokenValidityInMilliseconds
    zk.connectTimeout`,
  config: 'nacos.cluster nacos.ramRoleName zk.connectTimeout',
};

export const IGNORED_KEYS: readonly string[] = Object.entries(KEYS_BY_SECTION).flatMap(([section, names]) =>
  names.split(/\s+/).map((name) => (section === '' ? name : `${section}.${name}`)),
);

/** Ignoring these leaves HTTP more open, or elsewhere, than the operator set it, so each gets a warning of its own. */
export const HTTP_KEYS: readonly string[] = ['server.address', 'server.ssl.keyStore', 'server.servlet.contextPath'];
