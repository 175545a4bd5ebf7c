// seata-go does not say what it is. Whatever its release, it registers with these versions, both on one connection.

export const GO_TM_VERSION = '1.1.0';
export const GO_RM_VERSION = '1.5.2';
