const JACKSON = [
  'com.fasterxml.jackson.core:jackson-databind:2.13.5',
  'com.fasterxml.jackson.datatype:jackson-datatype-jsr310:2.13.5',
];
const LOGGING = ['org.slf4j:slf4j-api:1.7.36', 'org.slf4j:slf4j-simple:1.7.36'];
const MYSQL_DRIVER = 'mysql:mysql-connector-java:8.0.28';

export const CLIENT_VERSIONS = ['0.7.1', '1.4.2', '1.5.2', '1.8.0', '2.0.0', '2.6.0'];

/** Seata moved to Apache's group and package names in 2.1.0. */
export const packageOf = (version) => (version >= '2.1' ? 'org.apache.seata' : 'io.seata');

export const client = (version) => [...LOGGING, `${packageOf(version)}:seata-all:${version}`, ...JACKSON];

export const databaseClient = [
  ...client('2.6.0'),
  MYSQL_DRIVER,
  'org.mariadb.jdbc:mariadb-java-client:2.7.12',
  'org.springframework:spring-jdbc:5.3.39',
  'com.alibaba:fastjson:1.2.83',
];

export const springBootClient = [
  'org.slf4j:slf4j-api:1.7.36',
  'org.springframework.boot:spring-boot-starter-jdbc:2.7.18',
  'io.seata:seata-spring-boot-starter:2.0.0',
  ...JACKSON,
  MYSQL_DRIVER,
];

export default [...CLIENT_VERSIONS.map(client), databaseClient, springBootClient];
