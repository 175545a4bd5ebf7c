import { describe } from 'node:test';
import { openSqlStore } from '#store/sql/open.js';
import { coordinatorBehaviour } from '../../server/behaviour.js';
import { storeContract } from '../contract.js';
import { onEachServer, onServers, optionsOf } from './harness.js';

const contractOn = (rig, release) =>
  describe(`the store contract, with the ${release} tables`, () =>
    storeContract(async () => {
      const { properties } = await rig.emptied(release);
      return (context) => openSqlStore(optionsOf(properties), context);
    }));

onEachServer((rig) => {
  contractOn(rig, 'current');
  contractOn(rig, '1.4.2');
  describe('the coordinator', () => coordinatorBehaviour(async () => (await rig.emptied()).properties));
});
onServers(['mysql57', 'mysql9'], (rig) => contractOn(rig, 'current'));
