/** `verdict admin ...`. Resolves with the exit code. */
export async function runAdminCommand(_args: readonly string[]): Promise<number> {
  console.error('verdict admin is not available');
  return 1;
}
