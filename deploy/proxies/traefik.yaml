# Admits only logged-in visitors to the service on port 3000, and tells it who they are. See docs/proxies.md.
#   SOJOURN_VERIFY_KEY=... traefik --configFile=traefik.yaml

global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  web:
    address: ':8080'
    asDefault: true
  # Traefik sends its checks to itself here, and adds the key on the way. Keep it on loopback.
  sojourn:
    address: '127.0.0.1:7480'

providers:
  file:
    filename: traefik-routes.yaml
