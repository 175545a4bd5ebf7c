import { client } from './clients.artifacts.js';

/** `seata-all` leaves each registry's client library to the application. */
export const registryClient = [
  ...client('2.6.0'),
  'com.alibaba.nacos:nacos-client:1.4.6',
  'com.netflix.eureka:eureka-client:1.10.18',
  'com.netflix.archaius:archaius-core:0.7.6',
  'javax.inject:javax.inject:1',
  'redis.clients:jedis:3.8.0',
  'org.apache.curator:curator-recipes:5.1.0',
  'com.ecwid.consul:consul-api:1.4.2',
  'io.etcd:jetcd-core:0.5.0',
  'org.apache.httpcomponents:httpclient:4.5.14',
  'com.squareup.okhttp3:okhttp:4.9.3',
];

/** Reads the Redis layout of the releases up to 1.4. */
export const oldRedisClient = [...client('1.4.2'), 'redis.clients:jedis:3.8.0'];

/** The first release with `registry.type=raft`. It fails on any field that it does not know. */
export const firstRaftClient = [...client('2.0.0'), 'org.apache.httpcomponents:httpclient:4.5.14'];

/** A third party's build of the server's modules: Alibaba publishes none to Maven. */
export const nacosServer = [
  'com.pig4cloud.nacos:nacos-config:2.0.4.RELEASE',
  'com.pig4cloud.nacos:nacos-naming:2.0.4.RELEASE',
];

export const eurekaServer = [
  'org.slf4j:slf4j-api:2.0.17',
  'org.springframework.cloud:spring-cloud-starter-netflix-eureka-server:4.3.0',
];

export default [registryClient, oldRedisClient, firstRaftClient, nacosServer, eurekaServer];
