{{/*
A node's `variables`, with a heap that holds its cache. Refuses a cache for which its `resources` are too small: such a
node would run well until the cache filled, and then crash at about the same time as the others of its share.
*/}}
{{- define "sojourn.withHeap" -}}
{{- $cache := 128 -}}
{{- $options := dict -}}
{{- range .variables -}}
{{- if and (eq .name "SOJOURN_CACHE_MEGABYTES") .value }}{{ $cache = .value }}{{ end -}}
{{- if eq .name "NODE_OPTIONS" }}{{ $options = . }}{{ end -}}
{{- end -}}
{{- /* The audit trail's backfill and its queries take an eighth of the cache each. */ -}}
{{- $needed := mulf $cache 1.25 | addf 96 | ceil | int -}}
{{- $problem := printf "cacheMegabytes is %v, which needs a heap of %d MiB" $cache $needed -}}

{{- /* A quarter of the memory is left for LevelDB and for buffers. */ -}}
{{- $resources := .resources | default dict -}}
{{- $limit := include "sojourn.mebibytes" ($resources.limits).memory | int -}}
{{- $memory := $limit | default (include "sojourn.mebibytes" ($resources.requests).memory | int) -}}
{{- $possible := div (mul $memory 3) 4 -}}
{{- /* What Node takes by itself: half of the limit, or of the host's memory, and up to 2 GiB. */ -}}
{{- $usual := min 2048 (div ($limit | default 4096) 2) -}}
{{- $chosen := regexFindAll `--max[-_]old[-_]space[-_]size=\d+` ($options.value | default "") -1 | last | default "" | regexFind `\d+` | int -}}

{{- $variables := .variables -}}
{{- if and $chosen (lt $chosen $needed) -}}
{{- fail (printf "%s, but NODE_OPTIONS in extraEnv allows %d: raise its --max-old-space-size, or lower settings.cacheMegabytes" $problem $chosen) -}}
{{- else if and (gt $needed $usual) (gt $needed $possible) (or $limit (not $chosen)) -}}
{{- fail (printf "%s: raise node.resources.%s.memory to %dMi, or lower settings.cacheMegabytes" $problem (ternary "limits" "requests" (gt $limit 0)) (divf (mul $needed 4) 3 | ceil | int)) -}}
{{- else if and (gt $needed $usual) (not $chosen) -}}
{{- if $options.valueFrom -}}
{{- fail (printf "%s, and the chart cannot add that to a NODE_OPTIONS with valueFrom: give it a value in extraEnv" $problem) -}}
{{- end -}}
{{- $value := printf "%s --max-old-space-size=%d" ($options.value | default "") $possible | trim -}}
{{- $variables = append (without $variables $options) (dict "name" "NODE_OPTIONS" "value" $value) -}}
{{- end -}}
{{- toYaml $variables -}}
{{- end -}}

{{/* A Kubernetes quantity, such as 768Mi or 2G, in whole MiB. Without one, 0. */}}
{{- define "sojourn.mebibytes" -}}
{{- $text := . | default 0 | toString -}}
{{- $number := regexFind `^\+?[\d.]+([eE][+-]?\d+)?` $text -}}
{{- $units := dict "" 1 "m" 1e-3 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 0x400 "Mi" 0x100000 "Gi" 0x40000000 "Ti" 0x10000000000 -}}
{{- $unit := get $units (trimPrefix $number $text) -}}
{{- if not (and $number $unit) -}}
{{- fail (printf "node.resources has the memory %q, which is not an amount such as 768Mi or 2Gi" $text) -}}
{{- end -}}
{{- divf (mulf $number $unit) 0x100000 | floor | int -}}
{{- end -}}
