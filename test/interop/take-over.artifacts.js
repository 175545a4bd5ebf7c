import { JAVA_TC } from '#bench/rig/coordinators.js';

export default [JAVA_TC];
