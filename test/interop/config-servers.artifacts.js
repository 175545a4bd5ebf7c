import { JAVA_TC } from '#bench/rig/coordinators.js';

/** Only the jar, for the settings files inside it. */
export const serverJar = (version) => [`io.seata:seata-server:${version} -*:*`];

export default [serverJar('1.4.2'), serverJar('2.0.0'), JAVA_TC];
