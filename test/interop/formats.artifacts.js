import { client } from './clients.artifacts.js';

const HESSIAN = 'com.caucho:hessian:4.0.63';
const COMPRESSORS = ['org.apache.ant:ant:1.10.12', 'com.github.luben:zstd-jni:1.5.0-4', 'org.lz4:lz4-java:1.7.1'];

/** Only the module itself: what else it needs is in `seata-all`. */
const protobufModule = (group, version) => [
  `${group}:seata-serializer-protobuf:${version} -${group}:*`,
  'com.google.protobuf:protobuf-java:3.25.5',
];

const kryoClient = (version, kryo, serializers) => [
  version,
  [...client(version), `com.esotericsoftware:kryo:${kryo}`, `de.javakaffee:kryo-serializers:${serializers}`],
];

/** The releases on both sides of each change in Kryo's class ids, with the Kryo that each was built with. */
export const KRYO_CLIENTS = Object.fromEntries([
  kryoClient('0.8.1', '4.0.2', '0.42'),
  kryoClient('0.9.0', '4.0.2', '0.42'),
  kryoClient('1.5.2', '4.0.2', '0.42'),
  kryoClient('1.6.0', '5.3.0', '0.45'),
  kryoClient('1.6.1', '5.3.0', '0.45'),
  kryoClient('1.7.0', '5.4.0', '0.45'),
]);

/** Client releases with the libraries that their optional formats need. */
export const FORMAT_CLIENTS = {
  ...KRYO_CLIENTS,
  '0.6.1': client('0.6.1'),
  '1.4.2': [...client('1.4.2'), ...COMPRESSORS, HESSIAN, 'com.google.protobuf:protobuf-java:3.25.5'],
  '2.0.0': [...client('2.0.0'), ...COMPRESSORS, HESSIAN, ...protobufModule('io.seata', '2.0.0')],
  '2.6.0': [
    ...client('2.6.0'),
    ...COMPRESSORS,
    HESSIAN,
    'com.alibaba.fastjson2:fastjson2:2.0.52',
    // The newest release of this module that resolves.
    ...protobufModule('org.apache.seata', '2.3.0'),
  ],
};

export default Object.values(FORMAT_CLIENTS);
