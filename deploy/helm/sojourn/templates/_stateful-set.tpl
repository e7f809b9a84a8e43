{{/*
The nodes of one share, or the scavengers. Takes `root`, `name`, `component`, `command`, `port`, `replicas`, the
component's `own` values and, for nodes, `share`.
*/}}
{{- define "sojourn.statefulSet" -}}
{{- $values := .root.Values -}}
{{- $selector := include "sojourn.setSelector" . | fromYaml -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .name }}
  namespace: {{ .root.Release.Namespace | quote }}
  labels:
    {{- include "sojourn.labels" .root | nindent 4 }}
  {{- if .share }}
  # Argo CD skips the check of an upgrade. With this it removes the nodes of old shares only once the new are ready.
  annotations: { argocd.argoproj.io/sync-options: PruneLast=true }
  {{- end }}
spec:
  serviceName: {{ include "sojourn.name" .root }}-pods
  replicas: {{ int .replicas }}
  {{- if .share }}
  # An upgrade replaces a node only while the others of its share are ready. With Parallel it would delete the last
  # ready one while another loads, since disruption budgets do not limit rollouts.
  podManagementPolicy: OrderedReady
  {{- else }}
  # No login waits for a scavenger, and this way one that cannot start is replaced by the next upgrade.
  podManagementPolicy: Parallel
  {{- end }}
  # Time for callers to find each new pod, before the next is replaced.
  minReadySeconds: 30
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (dict) $selector ($values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with $values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      # A process gives its own shutdown 25 s.
      terminationGracePeriodSeconds: {{ add (.own.drainSeconds | default 0) 30 }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        {{- merge (dict) ($values.podSecurityContext | default dict) (dict "fsGroupChangePolicy" "OnRootMismatch") | toYaml | nindent 8 }}
      {{- with $values.image.pullSecrets }}
      imagePullSecrets:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- range $field := list "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      # These pods share a host only when there are more of them than hosts.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              {{- toYaml $selector | nindent 14 }}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- toYaml $selector | nindent 14 }}
        # Where there is a choice, other shares go to other hosts too.
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "sojourn.selector" .root | nindent 14 }}
      containers:
        - {{ include "sojourn.container" . | indent 10 | trim }}
      volumes:
        - { name: tmp, emptyDir: {} }
        - name: secret
          secret: { secretName: {{ $values.existingSecret | quote }}, defaultMode: 288 } # Mode 0440.
        {{- with $values.tls.existingSecret }}
        - name: tls
          secret: { secretName: {{ quote . }}, defaultMode: 288 }
        {{- end }}
        {{- with $values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $values.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ .own.storage | quote }} }
{{- end -}}
