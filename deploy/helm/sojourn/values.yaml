# Required. Kafka's brokers as host:port, in a list or in comma-separated text.
brokers: []

# Required. The name of a Secret whose entry `sojourn.yaml` is a settings file with the keys: `apiKey` or
# `applications`, `clusterKey`, and any others. Its other entries are files beside that one, as in `kafkaCa: ca.pem`.
existingSecret: ''

# The number of shares that the partitions are divided into. Each share is a StatefulSet.
# Changing this replaces every node, so set previousShares in the same upgrade.
shares: 1

# The value that `shares` had before. Its nodes keep running until this is 0 again.
previousShares: 0

# The number of nodes that hold each share.
replicas: 2

# Other settings of nodes and scavengers, by their names in docs/settings.md. They win over the Secret's file.
settings: {}

image:
  # Build it from the project's Dockerfile, and push it to your registry.
  repository: sojourn
  # The default is the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent
  pullSecrets: []

tls:
  # A Secret with `tls.crt`, `tls.key` and `ca.crt`, as cert-manager writes it. Every port then speaks only TLS.
  existingSecret: ''

node:
  storage: 20Gi
  # A larger settings.cacheMegabytes needs more memory. The chart sizes the heap, or says how much is missing.
  resources:
    requests: { cpu: '1', memory: 768Mi }
  # How long a stopping node goes on serving, while Services learn that it is leaving.
  drainSeconds: 5

scavenger:
  replicas: 1
  storage: 10Gi
  resources:
    requests: { cpu: 250m, memory: 512Mi }

# The default is the cluster's default class.
storageClass: ''

# Has the Prometheus Operator scrape the nodes and scavengers, as one job.
podMonitor:
  enabled: false
  labels: {}
  interval: 15s

# These apply to every pod.
serviceAccountName: ''
priorityClassName: ''
podAnnotations: {}
podLabels: {}
podSecurityContext:
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
nodeSelector: {}
tolerations: []
affinity: {}
# Each of these replaces the chart's variable of the same name.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
