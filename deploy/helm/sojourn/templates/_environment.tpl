{{/* A container's variables, each name once, as the API server demands. Takes what sojourn.statefulSet does. */}}
{{- define "sojourn.environment" -}}
{{- $extra := dict -}}
{{- range .root.Values.extraEnv }}
{{- $_ := set $extra .name . }}
{{- end }}
{{- $variables := list }}
{{- range include "sojourn.ownEnvironment" . | fromYamlArray }}
{{- if not (hasKey $extra .name) }}
{{- $variables = append $variables . }}
{{- end }}
{{- end }}
{{- $variables = concat $variables (.root.Values.extraEnv | default list) }}
{{- if .share }}
{{- include "sojourn.withHeap" (dict "variables" $variables "resources" .own.resources) }}
{{- else }}
{{- toYaml $variables }}
{{- end }}
{{- end -}}

{{/* The settings that are no secret, as environment variables. Takes `root`, `port` and, for nodes, `share`. */}}
{{- define "sojourn.ownEnvironment" -}}
{{- $values := .root.Values -}}
{{- $settings := dict "host" "0.0.0.0" "httpPort" .port "dataDir" "/data" "brokers" (include "sojourn.brokers" .root) -}}
{{- range $name, $value := $values.settings }}
{{- $_ := set $settings $name $value }}
{{- end -}}
- name: SOJOURN_CONFIG
  value: /etc/sojourn/secret/sojourn.yaml
{{- if $values.tls.existingSecret }}
{{- $_ := set $settings "tlsCert" "/etc/sojourn/tls/tls.crt" }}
{{- $_ := set $settings "tlsKey" "/etc/sojourn/tls/tls.key" }}
{{- /* For the command line in a pod. Nodes know each other by clusterKey, so extraEnv may replace this. */}}
- name: NODE_EXTRA_CA_CERTS
  value: /etc/sojourn/tls/ca.crt
{{- end }}
{{- if .share }}
{{- $_ := set $settings "tcpPort" 7401 }}
{{- if ne .share "1/1" }}
{{- $_ := set $settings "share" .share }}
{{- end }}
{{- /* An address works at once, while DNS may remember a pod's last one. But a certificate needs a name. */}}
{{- if $values.tls.existingSecret }}
{{- /* Not POD_NAME: extraEnv often has that, and it would then be defined after its use. */}}
- name: ADVERTISED_POD
  valueFrom:
    fieldRef: { fieldPath: metadata.name }
- name: SOJOURN_ADVERTISED_HOST
  value: $(ADVERTISED_POD).{{ include "sojourn.name" .root }}-pods.{{ .root.Release.Namespace }}.svc
{{- else }}
- name: SOJOURN_ADVERTISED_HOST
  valueFrom:
    fieldRef: { fieldPath: status.podIP }
{{- end }}
{{- end }}
{{- range $name, $value := $settings }}
{{- if not (kindIs "invalid" $value) }}
{{- /* JSON keeps a large number out of exponent form, and Kubernetes reads $$ as a plain $. */}}
{{- $text := ternary (toString $value) (toJson $value) (kindIs "string" $value) }}
{{- if kindIs "slice" $value }}
{{- $text = join "," $value }}
{{- end }}
- name: {{ include "sojourn.variableOf" $name }}
  value: {{ replace "$" "$$" $text | toJson }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "sojourn.variableOf" -}}
SOJOURN_{{ regexReplaceAll "[A-Z]" . "_${0}" | upper }}
{{- end -}}
