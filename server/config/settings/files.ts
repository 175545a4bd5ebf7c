import { list, optional, setting, text } from '../setting.js';

export const files = {
  locations: optional('spring.config.location', list, 'Files and folders to read in place of the usual folders.'),
  moreLocations: optional('spring.config.additionalLocation', list, 'Files and folders to read on top of those.'),
  springNames: setting(
    'spring.config.name',
    list,
    ['application'],
    "The names of Spring's files, without their ending.",
  ),
  profiles: optional('spring.profiles.active', list, 'The Spring profiles in force. Unset: `default`.'),
  moreProfiles: optional('spring.profiles.include', list, 'Profiles that come before those.'),
  registryName: setting('seata.config.name', text, 'registry', 'The name or `file:` path of `registry.conf`.'),
  environment: optional('seataEnv', text, 'Makes that name `registry-<value>` (`-e`).'),
  fileName: setting('config.file.name', text, 'file.conf', 'The name or `file:` path of `file.conf`.'),
};
