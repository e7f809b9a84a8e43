{{/*
Refuses an upgrade that does not suit the StatefulSets in the cluster, before Helm has changed anything.
`helm template` sees no cluster, and so refuses nothing.
*/}}
{{- define "sojourn.checkUpgrade" -}}
{{- $selector := include "sojourn.setSelector" (dict "root" . "component" "node") | fromYaml -}}
{{- $kept := list (int .Values.shares) (int .Values.previousShares) -}}
{{- /* For each number of shares, how many of them have a ready node. */ -}}
{{- $ready := dict -}}
{{- range (lookup "apps/v1" "StatefulSet" .Release.Namespace "").items -}}
{{- $labels := .spec.selector.matchLabels | default dict -}}
{{- if deepEqual (omit $labels "sojourn/share") $selector -}}
{{- $count := get $labels "sojourn/share" | splitList "-of-" | last -}}
{{- if (.status).readyReplicas }}{{ $_ := set $ready $count (get $ready $count | add1) }}{{ end -}}
{{- end -}}
{{- end -}}

{{- $isServed := false -}}
{{- range without $kept 0 -}}
{{- if eq (get $ready (toString .) | int) . }}{{ $isServed = true }}{{ end -}}
{{- end -}}
{{- range $count, $_ := $ready -}}
{{- if not (or $isServed (has (int $count) $kept)) -}}
{{- fail (printf "this would delete the ready nodes of shares=%s before those of shares=%d can serve every session: set previousShares=%s until the new pods are ready" $count (int $.Values.shares) $count) -}}
{{- end -}}
{{- end -}}
{{- end -}}
