# A site on a Ray cluster of its own, through the KubeRay operator. See docs/deploy.md.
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
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/name: kuberay-operator}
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
kind: RayJob
metadata:
  name: vedette
spec:
  entrypoint: vedette run /etc/vedette/site.toml
  submissionMode: HTTPMode
  backoffLimit: 1000
  rayClusterSpec:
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
                - {name: RAY_JOB_STOP_WAIT_TIME_S, value: "120"} # time to flush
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
