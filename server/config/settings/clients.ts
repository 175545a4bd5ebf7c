import { list, optional, text } from '../setting.js';

/** Clients often share the TC's config centre. Verdict reads these only to say whether it can serve such clients. */
export const clients = {
  serializers: optional(
    'transport.serialization',
    list,
    'The serializer that clients send with, then others that the Java TC would accept. Only checked.',
  ),
  compressor: optional('transport.compressor', text, 'The compressor that clients send with. Only checked.'),
};
