import type { Store, StoreContext } from '../../store/contract.js';
import { ConfigError } from '../config/setting.js';
import type { Settings } from '../config/settings.js';

export async function open(_settings: Settings, _context: StoreContext): Promise<Store> {
  throw new ConfigError('store.mode=redis is not supported. Use file.');
}

/** For `verdict check`: changes nothing, and resolves with what it found or rejects with the problem. */
export async function check(_settings: Settings): Promise<string> {
  throw new ConfigError('store.mode=redis is not supported. Use file.');
}
