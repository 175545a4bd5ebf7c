export const sqlStore = {};
