# What SessionClient calls. Its name has the address of every ready node, and the client spreads its calls over them.
# Behind one address, a client would stay on the node that its connection happened to reach.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sojourn.name" . }}-nodes
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sojourn.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector:
    {{- include "sojourn.setSelector" (dict "root" . "component" "node") | nindent 4 }}
  ports:
    - { name: tcp, port: 7401, targetPort: tcp }
---
# One address, for HTTP and for other callers that use only one. It leads to a ready node, and any answers any call.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sojourn.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sojourn.labels" . | nindent 4 }}
spec:
  selector:
    {{- include "sojourn.setSelector" (dict "root" . "component" "node") | nindent 4 }}
  ports:
    - { name: http, port: 7400, targetPort: http }
    - { name: tcp, port: 7401, targetPort: tcp }
---
# Gives each pod a name of its own, also while it loads or drains.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sojourn.name" . }}-pods
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sojourn.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "sojourn.selector" . | nindent 4 }}
  ports:
    - { name: http, port: 7400, targetPort: http }
    - { name: tcp, port: 7401, targetPort: tcp }
