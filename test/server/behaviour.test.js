import { describe } from 'node:test';
import { coordinatorBehaviour } from './behaviour.js';

describe('the coordinator on the file store', () => coordinatorBehaviour(() => ({})));
