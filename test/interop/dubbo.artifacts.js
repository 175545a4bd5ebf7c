import { client } from './clients.artifacts.js';

/** The first and the last line of releases whose Dubbo consumer registers the branch of a provider's TCC action. */
export const DUBBO_CLIENT_VERSIONS = ['1.4.2', '2.0.0'];

export const dubboClient = (version) => [...client(version), 'org.apache.dubbo:dubbo:2.7.23'];

export default DUBBO_CLIENT_VERSIONS.map(dubboClient);
