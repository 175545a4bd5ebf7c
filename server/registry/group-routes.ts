import type { Log } from '../../store/base/runtime.js';
import type { Directory, GroupScope } from '../../store/contract.js';
import { BadRequest, type Route, success } from '../admin/route.js';

/** The width of the column in Seata's `vgroup_table`. */
const GROUP_CHARS_MAX = 255;

/** The routes by which a namingserver maps transaction groups to this cluster. It reads only the HTTP status. */
export function groupRoutes(directory: Directory, scope: GroupScope, log: Log, onChange: () => void): Route[] {
  const route = (path: string, mapped: boolean): Route => ({
    methods: ['GET', 'POST'],
    path,
    access: 'namingserver',
    async handle({ parameters, user }) {
      const group = parameters.get('vGroup') ?? '';
      if (group.trim() === '' || group.length > GROUP_CHARS_MAX || /\p{Cc}/u.test(group)) {
        throw new BadRequest(`vGroup must be 1 to ${GROUP_CHARS_MAX} printable characters`);
      }
      await directory.setGroup(scope, group, mapped);
      log.info(mapped ? 'Mapped a transaction group' : 'Unmapped a transaction group', { group, user });
      onChange();
      return success();
    },
  });
  return [route('/vgroup/v1/addVGroup', true), route('/vgroup/v1/removeVGroup', false)];
}
