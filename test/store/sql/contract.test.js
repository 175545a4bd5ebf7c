import { describe } from 'node:test';
import { openSqlStore } from '#store/sql/open.js';
import { coordinatorBehaviour } from '../../server/behaviour.js';
import { storeContract } from '../contract.js';
import { onEachServer, optionsOf } from './harness.js';

onEachServer((rig) => {
  for (const release of ['current', '1.4.2']) {
    describe(`the store contract, with the ${release} tables`, () =>
      storeContract(async () => {
        const { properties } = await rig.emptied(release);
        return (context) => openSqlStore(optionsOf(properties), context);
      }));
  }
  describe('the coordinator', () => coordinatorBehaviour(async () => (await rig.emptied()).properties));
});
