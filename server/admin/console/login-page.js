import { logIn, session } from './api.js';
import { h, redraw, submitting } from './dom.js';
import { t } from './words.js';

/** @type {import('./api.js').Reply | undefined} */
let refusal;

/** @type {(credentials: Record<string, string>, form: HTMLFormElement) => Promise<void>} */
async function submit(credentials, form) {
  const reply = await logIn(credentials);
  refusal = reply.success ? undefined : reply;
  if (refusal) /** @type {HTMLInputElement} */ (form.elements.namedItem('password')).select();
  redraw();
}

function problem() {
  if (refusal === undefined) return session.hasExpired && t('login.expired');
  if (refusal.code === '429') return t('login.throttled', { seconds: refusal.retryAfter });
  return refusal.code === '401' ? t('login.wrong') : refusal.message;
}

export function loginPage() {
  /** @type {(name: 'username' | 'password', attributes: Record<string, string>) => Element} */
  const field = (name, attributes) =>
    h('label', t(`login.${name}`), h('input', { name, required: true, ...attributes }));
  return h(
    'form.card.login',
    { onsubmit: submitting(submit) },
    h('h1', t('login.title')),
    field('username', { autocomplete: 'username', autocapitalize: 'none' }),
    field('password', { autocomplete: 'current-password', type: 'password' }),
    h('div', { role: 'alert' }, problem() && h('p.notice.failed', problem())),
    h('button.primary', t('login.submit')),
    h('p.secondary', t('login.hint')),
  );
}
