export interface Account {
  readonly username: string;
  readonly password: string;
}

/** As in Seata, half an account is none. */
export const accountOf = (username: string | undefined, password: string | undefined): Account | undefined =>
  username === undefined || password === undefined ? undefined : { username, password };
