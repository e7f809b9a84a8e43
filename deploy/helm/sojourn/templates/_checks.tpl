{{/* Refuses the values that the schema cannot explain well, with what to do instead. */}}
{{- define "sojourn.check" -}}
{{- if not .Values.brokers -}}
{{- fail "brokers is required: give Kafka's brokers, as in --set 'brokers={kafka-1:9092,kafka-2:9092}'" -}}
{{- end -}}
{{- range include "sojourn.brokers" . | splitList "," -}}
{{- if not (regexMatch `^(\[[0-9a-fA-F:.]+\]|[\w.-]+):\d{1,5}$` (trim .)) -}}
{{- fail (printf "brokers must each be host:port, and %q is not" .) -}}
{{- end -}}
{{- end -}}
{{- if not .Values.existingSecret -}}
{{- fail "existingSecret is required: name a Secret whose entry sojourn.yaml is a settings file with apiKey and clusterKey" -}}
{{- end -}}

{{- $settings := .Values.settings | default dict -}}
{{- range list "apiKey" "clusterKey" "encryptionKeys" "kafkaPassword" "kafkaOauthClientSecret" -}}
{{- if hasKey $settings . -}}
{{- fail (printf "settings.%s would be readable in every pod's description: put it in the sojourn.yaml of existingSecret" .) -}}
{{- end -}}
{{- end -}}
{{- range $setting, $value := dict "brokers" "brokers" "share" "shares" "tlsCert" "tls.existingSecret" "tlsKey" "tls.existingSecret" -}}
{{- if hasKey $settings $setting -}}
{{- fail (printf "settings.%s is set by the chart: use the value %s" $setting $value) -}}
{{- end -}}
{{- end -}}
{{- range list "httpPort" "tcpPort" "dataDir" "advertisedHost" -}}
{{- if hasKey $settings . -}}
{{- fail (printf "settings.%s is set by the chart, and cannot be changed" .) -}}
{{- end -}}
{{- end -}}
{{- range $variable := .Values.extraEnv -}}
{{- range list "share" "tlsCert" "tlsKey" "httpPort" "tcpPort" "dataDir" -}}
{{- if eq (include "sojourn.variableOf" .) $variable.name -}}
{{- fail (printf "extraEnv cannot have %s: the chart sets %s to match its pods" $variable.name .) -}}
{{- end -}}
{{- end -}}
{{- end }}

{{- $partitions := $settings.partitions | default 12 | int -}}
{{- if gt (int .Values.shares) $partitions -}}
{{- fail (printf "shares is %d, but a log of %d partitions has at most as many shares: lower it, or give the log's number in settings.partitions" (int .Values.shares) $partitions) -}}
{{- end -}}
{{- end -}}

{{- define "sojourn.brokers" -}}
{{- join "," .Values.brokers -}}
{{- end -}}
