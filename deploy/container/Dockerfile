# Untested: no image has been built from this file. See docs/deployment.md.
# In a folder that holds the tarball of `npm pack`: docker build -t verdict -f deploy/container/Dockerfile .
FROM node:26-slim
COPY verdict-tc-*.tgz /tmp/verdict.tgz
RUN npm install -g /tmp/verdict.tgz && install -d -o node /seata-server /seata-server/sessionStore
# The user `node`. Kubernetes can only tell that a user is not root from its number.
USER 1000
WORKDIR /seata-server
EXPOSE 8091 9898
ENTRYPOINT ["verdict"]
