// The options of Connector/J, MariaDB's driver and pgjdbc. Each is honoured, makes no difference here, or is named in
// a warning. One that nobody has listed gets the warning.

/** By lower-case name. */
export type UrlOptions = ReadonlyMap<string, string>;

/** A variable of the server's, and its value. */
export type Setting = readonly [name: string, value: string];

const words = (text: string): ReadonlySet<string> => new Set(text.toLowerCase().trim().split(/\s+/));

const HONOURED = words(`
  user password host port dbname PGHOST PGPORT PGDBNAME currentSchema sessionVariables ApplicationName
  connectTimeout loginTimeout localSocket junixsocket.file localSocketAddress
  allowPublicKeyRetrieval serverRSAPublicKeyFile
  ssl sslMode useSSL requireSSL verifyServerCertificate trustServerCertificate disableSslHostnameVerification
  sslrootcert serverSslCert trustCertificateKeyStoreUrl trustCertificateKeyStorePassword trustCertificateKeyStoreType
  trustStore trustStorePassword trustStoreType sslcert sslkey sslpassword
  tlsVersions enabledTLSProtocols enabledSslProtocolSuites`);

/** They tune the driver's own work, or ask for what Verdict does anyway. */
const HARMLESS = words(`
  useUnicode characterEncoding characterSetResults connectionCollation charSet allowEncodingChanges
  serverTimezone connectionTimeZone timezone useTimezone useLegacyDatetimeCode useJDBCCompliantTimezoneShift
  preserveInstants zeroDateTimeBehavior tinyInt1isBit yearIsDateType transformedBitIsBoolean jdbcCompliantTruncation
  rewriteBatchedStatements reWriteBatchedInserts allowMultiQueries useAffectedRows useBulkStmts
  autoReconnect autoReconnectForPools maxReconnects initialTimeout failOverReadOnly retriesAllDown
  secondsBeforeRetryMaster secondsBeforeRetrySource queriesBeforeRetryMaster queriesBeforeRetrySource
  loadBalanceHosts hostRecheckSeconds socketTimeout tcpKeepAlive tcpNoDelay tcpRcvBuf tcpSndBuf
  useServerPrepStmts cachePrepStmts prepStmtCacheSize prepStmtCacheSqlLimit cacheResultSetMetadata
  cacheServerConfiguration elideSetAutoCommits useLocalSessionState useLocalTransactionState maintainTimeStats
  useCursorFetch defaultFetchSize defaultRowFetchSize useInformationSchema nullCatalogMeansCurrent
  nullDatabaseMeansCurrent nullNamePatternMatchesAll useOldAliasMetadataBehavior remarks pinGlobalTxToPhysicalConnection
  allowLoadLocalInfile allowUrlInLocalInfile autoDeserialize useCompression maxAllowedPacket permitMysqlScheme
  logger loggerLevel loggerFile profileSQL logSlowQueries logUnclosedConnections logServerErrorDetail
  prepareThreshold preparedStatementCacheQueries preferQueryMode binaryTransfer stringtype autosave
  assumeMinServerVersion protocolVersion`);

/** Harmless with these values only. */
const HARMLESS_WITH: Readonly<Record<string, RegExp>> = {
  targetservertype: /^(any|primary|master|preferPrimary)$/i,
  sslfactory: /\.(NonValidatingFactory|LibPQFactory|DefaultJavaSSLFactory)$/,
  gssencmode: /^(disable|allow|prefer)$/i,
  channelbinding: /^(disable|prefer)$/i,
  sslnegotiation: /^postgres$/i,
  readonly: /^false$/i,
  createdatabaseifnotexist: /^false$/i,
  forceconnectiontimezonetosession: /^false$/i,
  options: /^(\s*(-c\s*|--)[\w.-]+=(\\.|\S)*)*\s*$/,
};

export const isOn = (options: UrlOptions, name: string): boolean =>
  /^(true|yes|1|)$/i.test(options.get(name) ?? 'false');

/** Names only: a value may be a secret. */
export const ignoredOptions = (names: readonly string[], options: UrlOptions): string[] =>
  names.filter((given) => {
    const name = given.toLowerCase();
    const isHarmless = Object.hasOwn(HARMLESS_WITH, name) && HARMLESS_WITH[name]?.test(options.get(name) ?? '');
    return !HONOURED.has(name) && !HARMLESS.has(name) && !isHarmless;
  });

/** `sessionVariables=a=1,b='x,y'`. As for the driver, a value is SQL. */
export const mysqlSettingsOf = (options: UrlOptions): Setting[] =>
  Array.from(
    (options.get('sessionvariables') ?? '').matchAll(/([@\w.]+)\s*=\s*((?:'[^']*'|"[^"]*"|\([^;]*\)|[^,;'"(])+)/g),
    ([, name = '', value = '']) => [name, value],
  );

/** `options=-c a=1 --b=x\ y`, and `currentSchema`, which wins over a search path in there. */
export function postgresqlSettingsOf(options: UrlOptions): Setting[] {
  const settings = Array.from(
    (options.get('options') ?? '').matchAll(/(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g),
    ([, name = '', value = '']): Setting => [name.toLowerCase().replaceAll('-', '_'), value.replace(/\\(.)/g, '$1')],
  );
  const schema = options.get('currentschema');
  return schema === undefined ? settings : [...settings, ['search_path', schema]];
}
