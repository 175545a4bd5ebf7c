import { client } from './clients.artifacts.js';

const HESSIAN = 'com.caucho:hessian:4.0.63';
const COMPRESSORS = ['org.apache.ant:ant:1.10.12', 'com.github.luben:zstd-jni:1.5.0-4', 'org.lz4:lz4-java:1.7.1'];

/** Only the module itself: what else it needs is in `seata-all`. */
const protobufModule = (group, version) => [
  `${group}:seata-serializer-protobuf:${version} -${group}:*`,
  'com.google.protobuf:protobuf-java:3.25.5',
];

/** Client releases with the libraries that their optional formats need. */
export const FORMAT_CLIENTS = {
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
