# Two nodes on a shared database, which clients find through Nacos. Untested on a cluster. See docs/deployment.md.
# First: kubectl create secret generic verdict --from-file=db=FILE --from-file=console=FILE
apiVersion: v1
kind: ConfigMap
metadata:
  name: verdict
data:
  # Replace this with the Java TC's own file.
  application.yml: |
    seata:
      registry:
        type: nacos
        nacos: { server-addr: "nacos:8848", group: SEATA_GROUP, application: seata-server }
      store:
        mode: db
        db: { db-type: mysql, url: "jdbc:mysql://mysql:3306/seata", user: seata }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: verdict
spec:
  replicas: 2
  minReadySeconds: 70 # time for clients to connect to a new node before the next old one stops
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app: verdict }
  template:
    metadata:
      labels: { app: verdict }
    spec:
      terminationGracePeriodSeconds: 30
      enableServiceLinks: false # a Service named seata-server would set SEATA_SERVER_SERVICE_PORT
      securityContext: { runAsNonRoot: true, fsGroup: 1000, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: verdict
          image: verdict
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          env:
            - name: SEATA_IP
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            - { name: STORE_DB_PASSWORD_FILE, value: /run/secrets/verdict/db }
            - { name: CONSOLE_USER_PASSWORD_FILE, value: /run/secrets/verdict/console }
            - { name: VERDICT_CONFIG_COPYDIR, value: /var/cache/verdict }
          ports:
            - { name: service, containerPort: 8091 }
            - { name: metrics, containerPort: 9898 }
          startupProbe:
            httpGet: { path: /health, port: service }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /health, port: service }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /ready, port: service }
            timeoutSeconds: 5
          volumeMounts:
            - { name: settings, mountPath: /seata-server/resources }
            - { name: secrets, mountPath: /run/secrets/verdict }
            - { name: centre-copy, mountPath: /var/cache/verdict }
      volumes:
        - { name: settings, configMap: { name: verdict } }
        - { name: secrets, secret: { secretName: verdict } }
        - { name: centre-copy, emptyDir: {} } # the last good copy of a config centre; it outlasts a container, not a pod
