{{- include "sojourn.check" . }}
{{- include "sojourn.checkUpgrade" . }}
{{- range $count := list (int .Values.shares) (int .Values.previousShares) | uniq }}
{{- range $index := until $count }}
{{- $share := printf "%d/%d" (add1 $index) $count }}
{{- $name := printf "%s-%s" (include "sojourn.name" $) (replace "/" "-of-" $share) }}
{{- $set := dict "root" $ "name" $name "component" "node" "command" "serve" "port" 7400 "replicas" $.Values.replicas "own" $.Values.node "share" $share }}
---
{{ include "sojourn.statefulSet" $set }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "sojourn.labels" $ | nindent 4 }}
spec:
  # One node of a share may be evicted at a time, and never the last that is ready.
  minAvailable: {{ max 1 (sub $.Values.replicas 1) }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "sojourn.setSelector" $set | nindent 6 }}
{{- end }}
{{- end }}
