import { describe } from 'node:test';
import { openRedisStore } from '#store/redis/open.js';
import { missing } from '../../support/needs.js';
import { storeContract } from '../contract.js';
import { sharedRedis } from './harness.js';

describe('the store contract on a single Redis', { skip: missing('redis') }, () => {
  const redis = sharedRedis();
  storeContract(() => {
    const options = redis.options();
    return (context) => openRedisStore(options, context);
  });
});
