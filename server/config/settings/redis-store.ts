export const redisStore = {};
