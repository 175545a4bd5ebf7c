import { describe } from 'node:test';
import { coordinatorBehaviour } from '../../server/behaviour.js';
import { missing } from '../../support/needs.js';
import { sharedRedis } from './harness.js';

describe('the coordinator on Redis', { skip: missing('redis') }, () => {
  const redis = sharedRedis();
  coordinatorBehaviour(() => redis.properties());
});
