# A site on a Ray cluster of its own, through the KubeRay operator. See docs/operate/deploy.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: vedette-store
spec:
  accessModes: [ReadWriteMany] # every node must see the store
  resources:
    requests: {storage: 50Gi}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: vedette-local
spec:
  accessModes: [ReadWriteOnce] # for SQLite, which is not safe on a network file system
  resources:
    requests: {storage: 5Gi}
---
# Whoever reaches Ray's ports can run code in the cluster, so only its own pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: vedette
spec:
  podSelector:
    matchLabels: {app: vedette}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: vedette}
    # The operator may ask the dashboard. Helm gives its pod the first label, kustomize the second.
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/name: kuberay-operator}
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/component: kuberay-operator}
      ports:
        - port: 8265
    - ports:
        - port: 8080
---
apiVersion: v1
kind: Service
metadata:
  name: vedette-review
spec:
  selector: {app: vedette, ray.io/node-type: head}
  ports:
    - {name: review, port: 8080}
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: vedette
spec:
  rayVersion: "2.61.0"
  authOptions: {mode: token, secretName: vedette-ray}
  headGroupSpec:
    # KubeRay's usual metrics port is the review page's.
    rayStartParams: {metrics-export-port: "8081"}
    template:
      metadata:
        labels: {app: vedette}
      spec:
        automountServiceAccountToken: false
        securityContext: &confined
          runAsNonRoot: true
          fsGroup: 10001
          seccompProfile: {type: RuntimeDefault}
        containers:
          - &ray
            name: ray
            image: registry.example/vedette-kuberay:0.2.0
            env:
              - {name: RAY_AUTH_MODE, value: token}
              - name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: {name: vedette-ray, key: auth_token}
              # Ray would put fields as far back as sweeps.
              - {name: RAY_worker_niceness, value: "0"}
              - {name: RAY_JOB_STOP_WAIT_TIME_S, value: "120"} # time to flush
              - name: NAMESPACE
                valueFrom:
                  fieldRef: {fieldPath: metadata.namespace}
              - name: VEDETTE_REVIEW_HOSTS
                value: >-
                  vedette-review,
                  vedette-review.$(NAMESPACE),
                  vedette-review.$(NAMESPACE).svc,
                  vedette-review.$(NAMESPACE).svc.cluster.local
            resources:
              requests: {cpu: "2", memory: 4Gi}
              limits: {cpu: "2", memory: 4Gi}
            securityContext:
              allowPrivilegeEscalation: false
              capabilities: {drop: [ALL]}
            volumeMounts:
              - &store-mount {name: store, mountPath: /var/lib/vedette}
              - {name: local, mountPath: /var/lib/vedette-local}
              - {name: site, mountPath: /etc/vedette, readOnly: true}
        volumes:
          - &store {name: store, persistentVolumeClaim: {claimName: vedette-store}}
          - {name: local, persistentVolumeClaim: {claimName: vedette-local}}
          - {name: site, secret: {secretName: vedette-site, defaultMode: 288}} # 0440
  workerGroupSpecs:
    - groupName: workers
      replicas: 2
      minReplicas: 2
      maxReplicas: 2
      rayStartParams: {metrics-export-port: "8081"}
      template:
        metadata:
          labels: {app: vedette}
        spec:
          automountServiceAccountToken: false
          securityContext: *confined
          containers:
            - {<<: *ray, volumeMounts: [*store-mount]}
          volumes: [*store]
---
# Keeps the site running as a Ray job, and shows its log. Kubernetes starts this again whenever it
# ends. A RayJob would not do: it fails for good once the head has been away for 300 s.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: vedette
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: vedette, role: submitter}
  template:
    metadata:
      labels: {app: vedette, role: submitter}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: submitter
          image: registry.example/vedette-kuberay:0.2.0
          command:
            - bash
            - -c
            - |
              # A job that an earlier pod submitted is followed to its end, and then cleared away.
              if ray job status vedette >/dev/null 2>&1; then
                ray job logs --follow vedette
                ray job delete vedette || exit
              fi
              # A field stays where it starts, so the workers get up to two minutes to join.
              SECONDS=0
              while ((SECONDS < 120)); do
                nodes=$(ray list nodes --filter state=ALIVE --format json | grep -o '"node_id"' | wc -l)
                ((nodes > WORKERS)) && break
                sleep 2
              done
              exec ray job submit --submission-id vedette -- vedette run /etc/vedette/site.toml
          env:
            - {name: WORKERS, value: "2"}
            - {name: RAY_ADDRESS, value: "http://vedette-head-svc:8265"}
            - {name: RAY_AUTH_MODE, value: token}
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: {name: vedette-ray, key: auth_token}
            - {name: PYTHONUNBUFFERED, value: "1"}
          # A head that loses power closes no connection, so the command above would wait for ever.
          livenessProbe:
            exec:
              command: [ray, job, status, vedette]
            initialDelaySeconds: 150
            periodSeconds: 30
            timeoutSeconds: 20
          resources:
            requests: {cpu: 100m, memory: 512Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
